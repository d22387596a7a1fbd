import { injectorPrototype } from './injector.js';
import { containerOf, type NestModule } from './nest-internals.js';
import { patch } from './patches.js';

type Listener = (modules: readonly NestModule[]) => void;

const listeners = new Set<Listener>();
const seen = new WeakSet<object>();

/** Calls the listener once for each app of the process, when Nest is about to build its first provider. */
export function beforeFirstProvider(listener: Listener): void {
  if (listeners.size === 0) interceptInjector();
  listeners.add(listener);
}

/** An app's constructors and factories can run before any provider of ours, so this works on the prototype. */
function interceptInjector(): void {
  patch(injectorPrototype(), 'instantiateClass', (instantiate, args) => {
    const { host } = args[1];
    const container = host && (containerOf(host) as { getModules(): Map<string, NestModule> });
    if (container && !seen.has(container)) {
      seen.add(container);
      listeners.forEach((listener) => listener([...container.getModules().values()]));
    }
    return instantiate(...args);
  });
}
