import { ArgumentChecks } from '../common/argument-checks.js';
import { declarationsOf } from '../common/declarations.js';
import { isObject, methodOf } from '../common/instance-inspection.js';
import { type Named, quote } from '../common/text.js';
import type { TokenReference } from '../common/token.js';
import type { Hook } from '../nest/hooks.js';
import { type BackgroundMethod, backgroundMethodsOf } from './background.decorator.js';
import {
  type ComponentMark,
  type LifecycleContext,
  type PhaseOptions,
  toMark,
} from './lifecycle.decorators.js';

/** These methods are the app's code, so each result is checked before it is used. */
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
  /**
   * True for a test's mock. An automatic mock returns something from every method, so its results are
   * not checked.
   */
  readonly isDouble: boolean;
  /**
   * Set if Nest's hooks serve as the start or the stop. Only the boot and the shutdown call such a
   * component.
   */
  readonly movedHooks?: HooksOfComponent;
}

export function canStartOrStop(methods: ComponentMethods | null | undefined): boolean {
  return (methodOf(methods, 'start') ?? methodOf(methods, 'stop')) !== undefined;
}

/** What `provideLifecycle()` and `register()` take in place of decorators. */
export interface ComponentOptions extends PhaseOptions {
  /**
   * Lower phases start first and stop last. `Phases` names the usual ones.
   * @default 0
   */
  phase?: number;
  /**
   * Providers that it starts after and stops before.
   * @default []
   */
  dependsOn?: readonly TokenReference[];
}

export interface CheckedComponentOptions {
  readonly mark: ComponentMark;
  readonly dependsOn: readonly TokenReference[];
}

const FUNCTIONS = ['start', 'stop', 'isRunning'] as const;

export const COMPONENT_OPTIONS: readonly string[] = [
  'phase',
  'autoStartup',
  'pausable',
  'dependsOn',
  ...FUNCTIONS,
  'retryFor',
  'afterListen',
];

export function checkComponentOptions(
  checks: ArgumentChecks,
  options: ComponentOptions & Partial<Record<(typeof FUNCTIONS)[number], unknown>>,
  functions: readonly (typeof FUNCTIONS)[number][] = FUNCTIONS,
): CheckedComponentOptions {
  for (const name of functions) {
    if (options[name] !== undefined) checks.function(name, options[name]);
  }
  return {
    mark: toMark(checks, options),
    dependsOn: checks.tokens('dependsOn', options.dependsOn),
  };
}

/** A component from outside the container. It needs at least one of `start` and `stop`. */
export interface ComponentRegistration extends ComponentOptions {
  /** Unique among registered components. Later ones can name it in `dependsOn`. */
  name: string;
  /** Called in its phase. A promise or an Observable that it returns is waited for. */
  start?(context: LifecycleContext): unknown;
  /** Called in its phase, and waited for until that phase's timeout. */
  stop?(context: LifecycleContext): unknown;
  /** Decides whether a call is needed. Without it, the processor keeps track. */
  isRunning?(): boolean;
}

export interface RegisteredDefinition extends ComponentDefinition {
  readonly site: string;
  readonly dependsOn: readonly TokenReference[];
}

export function defineRegistered(registration: ComponentRegistration): RegisteredDefinition {
  const unnamed = new ArgumentChecks('LifecycleProcessor.register()');
  if (!isObject(registration)) throw unnamed.mismatch('the component', 'an object', registration);
  const name = unnamed.name('name', registration.name);

  const checks = new ArgumentChecks(`LifecycleProcessor.register(${quote(name)})`);
  // Only an object literal is checked for unknown keys, since an instance of a class has fields of its own.
  if (registration.constructor?.name === 'Object') {
    checks.options(registration, ['name', ...COMPONENT_OPTIONS]);
  }
  const options = checkComponentOptions(checks, registration);
  const background = backgroundMethodsOf(declarationsOf(registration.constructor));
  if (!canStartOrStop(registration) && background.length === 0) {
    throw checks.error('give it a start or a stop function.');
  }
  return {
    ...options,
    name,
    site: checks.site,
    instance: registration,
    methods: registration,
    background,
    isDouble: false,
  };
}
