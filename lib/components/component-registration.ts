import { ArgumentChecks } from '../common/argument-checks.js';
import { lineageOf } from '../common/declarations.js';
import { isObject } from '../common/instance-inspection.js';
import { quote } from '../common/text.js';
import type { TokenReference } from '../common/token.js';
import { backgroundMethodsOf } from './background.decorator.js';
import { canStartOrStop, type ComponentDefinition } from './component-definition.js';
import {
  checkComponentOptions,
  COMPONENT_OPTIONS,
  type ComponentOptions,
} from './component-options.js';
import type { LifecycleContext } from './lifecycle-context.js';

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
  const background = backgroundMethodsOf(lineageOf(registration.constructor));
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
