import { injectorPrototype } from './injector.js';
import { containerOf, type NestModule, type Wrapper } from './nest-internals.js';
import { patch } from './patches.js';

type Listener = (modules: readonly NestModule[]) => void;

/** `instantiate` calls the constructor or the factory at once, and resolves to the instance. */
type Around = (wrapper: Wrapper, instantiate: () => Promise<unknown>) => Promise<unknown>;

const listeners = new Set<Listener>();
const arounds = new Set<Around>();
const seen = new WeakSet<object>();

/** Calls the listener once for each app of the process, when Nest is about to build its first provider. */
export function beforeFirstProvider(listener: Listener): void {
  interceptInjector();
  listeners.add(listener);
}

/** Encloses the making of each instance, in every scope and in every app of the process. */
export function aroundInstantiation(around: Around): void {
  interceptInjector();
  arounds.add(around);
}

/** All modules of the app that this module belongs to. */
export function modulesBeside(module: NestModule): NestModule[] {
  const container = containerOf(module) as { getModules(): Map<string, NestModule> };
  return [...container.getModules().values()];
}

/** An app's constructors and factories can run before any provider of ours, so this works on the prototype. */
function interceptInjector(): void {
  if (listeners.size + arounds.size > 0) return;
  patch(injectorPrototype(), 'instantiateClass', (instantiate, args) => {
    const [, , wrapper] = args;
    const { host } = wrapper;
    if (!host) return instantiate(...args);
    if (!seen.has(containerOf(host))) {
      seen.add(containerOf(host));
      listeners.forEach((listener) => listener(modulesBeside(host)));
    }
    return [...arounds].reduce<() => Promise<unknown>>(
      (inner, around) => () => around(wrapper, inner),
      () => instantiate(...args),
    )();
  });
}
