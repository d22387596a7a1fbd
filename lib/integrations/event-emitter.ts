import { classOf } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import type { AdapterContext, CreateAdapter } from './adapter.js';
import { type Handler, handlerName, providerFinder } from './handlers.js';

interface ScopedListener {
  readonly eventListenerInstance: object;
  readonly listenerMethodKey: string;
  readonly listenerMethod: (event: unknown, listener: Handler, options: unknown) => unknown;
}

interface SubscribersLoader {
  wrapFunctionInTryCatchBlocks(instance: object, methodKey: string, ...rest: unknown[]): unknown;
  registerRequestScopedListener(listener: ScopedListener): void;
}

/** Counts each run of an `@OnEvent()` listener as work in flight. */
export const createAdapter: CreateAdapter = (loaders, app) => {
  for (const loader of loaders) {
    for (const emitter of app.container.injectedBy(loader)) {
      if (/^EventEmitter2?$/.test(emitter.name)) app.gate.hooks.addBus(emitter, loader);
    }
  }
  return {
    beforeHooks(): void {
      for (const { instance } of loaders) {
        if (!app.has(instance, 'wrapFunctionInTryCatchBlocks', 'registerRequestScopedListener')) {
          return;
        }
        countListeners(instance as SubscribersLoader, app);
      }
    },
  };
};

function countListeners(loader: SubscribersLoader, { gate, container }: AdapterContext): void {
  const work = gate.workInFlight;
  const providerOf = providerFinder(container);
  const scopedClasses = new Set<unknown>();
  work.sources.add('Event listeners');

  intercept(loader, 'wrapFunctionInTryCatchBlocks', (listen, args) =>
    scopedClasses.has(classOf(args[0]))
      ? listen(...args)
      : work.count(handlerName(args[0], args[1]), () => listen(...args), providerOf(args[0])),
  );
  // From the event on, since building the instance can take time too.
  intercept(loader, 'registerRequestScopedListener', (register, [scoped]) => {
    const name = handlerName(scoped.eventListenerInstance, scoped.listenerMethodKey);
    scopedClasses.add(classOf(scoped.eventListenerInstance));
    // The emitter treats a listener differently if it is an async function, as the original is.
    const listenerMethod: ScopedListener['listenerMethod'] = (event, listener, options) =>
      scoped.listenerMethod(
        event,
        async (...args) =>
          await work.count(name, () => listener(...args), providerOf(scoped.eventListenerInstance)),
        options,
      );
    register({ ...scoped, listenerMethod });
  });
}
