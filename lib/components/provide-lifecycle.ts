import type { Provider } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import type { TokenReference } from '../common/token.js';
import { Enrolment } from '../nest/enrolment.js';
import type { ComponentMethods } from './component-definition.js';
import {
  checkComponentOptions,
  type CheckedComponentOptions,
  COMPONENT_OPTIONS,
  type ComponentOptions,
} from './component-options.js';
import type { LifecycleContext } from './lifecycle-context.js';

/** If both `start` and `stop` are left out, the instance's own methods of those names are called. */
export interface ProvideLifecycleOptions<T> extends ComponentOptions {
  start?(instance: T, context: LifecycleContext): unknown;
  stop?(instance: T, context: LifecycleContext): unknown;
  /** Decides whether a call is needed. Without it, the processor keeps track. */
  isRunning?(instance: T): boolean;
}

export interface LifecycleEnrolment extends CheckedComponentOptions {
  methodsFor(instance: unknown): ComponentMethods;
}

export const LIFECYCLE_ENROLMENT = new Enrolment<LifecycleEnrolment>('provideLifecycle');

/** Returns a provider that makes a component of another one, such as a third-party client. */
export function provideLifecycle<T = unknown>(
  token: TokenReference<T>,
  options: ProvideLifecycleOptions<T>,
): Provider {
  const checks = new ArgumentChecks(LIFECYCLE_ENROLMENT.site(token));
  const target = checks.token('the token', token);
  checks.options(options, COMPONENT_OPTIONS);
  return LIFECYCLE_ENROLMENT.provide(target, {
    ...checkComponentOptions(checks, options),
    methodsFor: (instance) => bindMethods(options, instance as T),
  });
}

function bindMethods<T>(options: ProvideLifecycleOptions<T>, instance: T): ComponentMethods {
  const own =
    options.start || options.stop ? undefined : (instance as ComponentMethods | undefined);
  const ownMethod = (name: keyof ComponentMethods): (() => unknown) | undefined =>
    typeof own?.[name] === 'function' ? (own[name] as () => unknown).bind(own) : undefined;
  return {
    start: options.start?.bind(options, instance) ?? ownMethod('start'),
    stop: options.stop?.bind(options, instance) ?? ownMethod('stop'),
    isRunning: options.isRunning?.bind(options, instance) ?? ownMethod('isRunning'),
  };
}
