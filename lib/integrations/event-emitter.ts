import { classOf, hasMethod } from '../common/instance-inspection.js';
import { type Handler, intercept, withMember } from '../common/intercept.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { findMethods } from '../nest/methods.js';
import { handlerName, providersOf } from './handlers.js';
import type { Attach, IntegrationContext } from './integration.js';
import { prototypeOfToken } from './recognition.js';

const SOURCE = 'Event listeners';
const LISTENER = 'EVENT_LISTENER_METADATA';

interface ScopedListener {
  readonly eventListenerInstance: object;
  readonly listenerMethodKey: string;
  readonly listenerMethod: (event: unknown, listener: Handler, ...rest: unknown[]) => unknown;
}

interface SubscribersLoader {
  wrapFunctionInTryCatchBlocks(instance: object, methodKey: string, ...rest: unknown[]): unknown;
  registerRequestScopedListener(listener: ScopedListener, ...rest: unknown[]): void;
}

/** Counts each run of an `@OnEvent()` listener as work in flight. */
export const attach: Attach = (loaders, app) => {
  for (const loader of loaders) {
    for (const emitter of app.container.injectedBy(loader)) {
      const isEmitter = hasMethod(prototypeOfToken(emitter.wrapper), 'emitAsync');
      if (!isEmitter) continue;
      app.gate.hooks.addBus(emitter, loader);
      app.gate.handlersOfBuses.set(emitter, () => findListeners(app.container));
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

function findListeners(container: AppContainer): AppProvider[] {
  return findMethods(container, (method) => Reflect.hasMetadata(LISTENER, method)).map(
    ({ provider }) => provider,
  );
}

function countListeners(loader: SubscribersLoader, { gate, container }: IntegrationContext): void {
  const { workInFlight, record } = gate;

  const views = new WeakMap<object, Map<string, object>>();
  const scopedCounters = new Map<unknown, Map<string, HandlerCounter>>();
  const counterOf = (instance: object, key: string): HandlerCounter =>
    workInFlight.listener(SOURCE, handlerName(instance, key), providersOf(container, instance));
  workInFlight.sources.add(SOURCE);
  workInFlight.expectListeners(findListeners(container));

  /** The package catches what a listener throws, so the method itself is counted, which shows its errors. */
  const countedMethod = (instance: Record<string, Handler>, key: string): Handler => {
    const scoped = scopedCounters.get(classOf(instance))?.get(key);
    if (!scoped) {
      const counter = counterOf(instance, key);
      return (...args) => counter.run(() => instance[key](...args));
    }
    return async (...args) => {
      try {
        return await instance[key](...args);
      } catch (error) {
        record.checkFailedListener(scoped);
        throw error;
      }
    };
  };

  const addView = (instance: object, key: string): object => {
    const value = countedMethod(instance as Record<string, Handler>, key);
    const view = withMember(instance, key, value);
    views.set(instance, (views.get(instance) ?? new Map<string, object>()).set(key, view));
    return view;
  };

  // The fast path: every event comes through here, so this is written by hand. With `intercept()`, a
  // call of an empty listener takes twice as long as on plain Nest.
  const listen = loader.wrapFunctionInTryCatchBlocks.bind(loader);
  loader.wrapFunctionInTryCatchBlocks = (instance, key, ...rest) =>
    listen(views.get(instance)?.get(key) ?? addView(instance, key), key, ...rest);

  // A request-scoped listener is counted from the event on, since building the instance can take time too.
  intercept(loader, 'registerRequestScopedListener', (register, [scoped, ...rest]) => {
    const { eventListenerInstance: instance, listenerMethodKey: key } = scoped;
    const counters = scopedCounters.get(classOf(instance)) ?? new Map<string, HandlerCounter>();
    const counter = counters.get(key) ?? counterOf(instance, key);
    scopedCounters.set(classOf(instance), counters.set(key, counter));
    // The emitter treats a listener differently if it is an async function, as the original is.
    const listenerMethod: ScopedListener['listenerMethod'] = (event, listener, ...options) =>
      scoped.listenerMethod(
        event,
        async (...args) => await counter.run(() => listener(...args)),
        ...options,
      );
    return register({ ...scoped, listenerMethod }, ...rest);
  });
}
