import { methodOf } from '../common/instance-inspection.js';
import type { Named } from '../common/text.js';
import type { BackgroundMethod } from './background.decorator.js';
import type { LifecycleContext } from './lifecycle-context.js';
import type { ComponentMark } from './lifecycle.decorators.js';

/** Users' code, so no result is taken on trust. */
export interface ComponentMethods {
  start?(context: LifecycleContext): unknown;
  stop?(context: LifecycleContext): unknown;
  isRunning?(): unknown;
  getPhase?(): unknown;
  isAutoStartup?(): unknown;
}

/** A component as it was declared: by a decorator, `provideLifecycle()` or `register()`. */
export interface ComponentDefinition extends Named {
  readonly instance: unknown;
  readonly mark: ComponentMark;
  readonly methods: ComponentMethods;
  readonly background?: readonly BackgroundMethod[];
  /** A test double may answer anything, as an automatic mock does. */
  readonly isDouble: boolean;
}

export function canStartOrStop(methods: ComponentMethods | null | undefined): boolean {
  return (methodOf(methods, 'start') ?? methodOf(methods, 'stop')) !== undefined;
}
