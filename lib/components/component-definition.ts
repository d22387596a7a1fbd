import { methodOf } from '../common/instance-inspection.js';
import type { Named } from '../common/text.js';
import type { Hook } from '../nest/hooks.js';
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

/** The hooks of Nest's that serve as a component's start and stop. */
export type HooksOfComponent = Readonly<Record<'start' | 'stop', readonly Hook[]>>;

/** A component as it was declared: by a decorator, `provideLifecycle()` or `register()`. */
export interface ComponentDefinition extends Named {
  readonly instance: unknown;
  readonly mark: ComponentMark;
  readonly methods: ComponentMethods;
  readonly background?: readonly BackgroundMethod[];
  /** A test double may answer anything, as an automatic mock does. */
  readonly isDouble: boolean;
  /** Set if it has any. Then only the boot and the shutdown call it. */
  readonly movedHooks?: HooksOfComponent;
}

export function canStartOrStop(methods: ComponentMethods | null | undefined): boolean {
  return (methodOf(methods, 'start') ?? methodOf(methods, 'stop')) !== undefined;
}
