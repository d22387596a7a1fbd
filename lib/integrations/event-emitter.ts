import { hasMethod, isObject, methodOf } from '../common/instance-inspection.js';
import { type Handler, intercept, withMember } from '../common/intercept.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { WorkRecord } from '../entrances/work-record.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { findMethods } from '../nest/methods.js';
import { handlerName, providersOf } from './handlers.js';
import type { Attach, IntegrationContext } from './integration.js';
import { prototypeOfToken } from './recognition.js';

const SOURCE = 'Event listeners';
const LISTENER = 'EVENT_LISTENER_METADATA';

type Listeners = Record<string, Handler>;

interface ScopedListener {
  readonly listenerMethod: (event: unknown, listener: Handler, ...rest: unknown[]) => unknown;
}

interface SubscribersLoader {
  /** Called for each method of each provider. It reaches the two methods below through `this`. */
  subscribeToEventIfListener(
    instance: Listeners,
    key: string,
    isScoped: boolean,
    ...rest: unknown[]
  ): void;
  /** Calls the listener at each event, and catches what it throws. */
  wrapFunctionInTryCatchBlocks(instance: Listeners, key: string, ...rest: unknown[]): unknown;
  registerRequestScopedListener(listener: ScopedListener, ...rest: unknown[]): void;
}

const NEEDS = [
  'wrapFunctionInTryCatchBlocks',
  'registerRequestScopedListener',
  'subscribeToEventIfListener',
] as const;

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
        if (!app.has(instance, ...NEEDS)) return;
        countListeners(instance as SubscribersLoader, app);
      }
    },
  };
};

function isListener(method: unknown): boolean {
  return isObject(method) && Reflect.hasMetadata(LISTENER, method);
}

function findListeners(container: AppContainer): AppProvider[] {
  return findMethods(container, isListener).map(({ provider }) => provider);
}

function countListeners(loader: SubscribersLoader, { gate, container }: IntegrationContext): void {
  const { workInFlight, record } = gate;
  workInFlight.sources.add(SOURCE);
  workInFlight.expectListeners(findListeners(container));

  const subscribeOfPackage = methodOf(loader, 'subscribeToEventIfListener') as Handler;
  intercept(loader, 'subscribeToEventIfListener', (subscribe, args) => {
    const [instance, key, isScoped, ...rest] = args;
    if (!isListener(instance[key])) return subscribe(...args);
    const createCounter = (): HandlerCounter =>
      workInFlight.listener(SOURCE, handlerName(instance, key), providersOf(container, instance));
    return isScoped
      ? Reflect.apply(subscribeOfPackage, loaderForScoped(loader, createCounter(), record), args)
      : subscribe(withCountedMethod(instance, key, createCounter), key, isScoped, ...rest);
  });
}

/**
 * The package catches what a listener throws, so the method itself is counted, which shows its errors.
 *
 * The fast path: the package subscribes this view in place of the instance, so an event passes through
 * one function of ours, and looks nothing up. With `intercept()`, a call takes twice as long as on plain Nest.
 */
function withCountedMethod(
  instance: Listeners,
  key: string,
  createCounter: () => HandlerCounter,
): Listeners {
  // Finding the listener's providers takes a scan, which the boot should not pay for each listener.
  let counter: HandlerCounter | undefined;
  const counted: Handler = (...args) =>
    (counter ??= createCounter()).run(() => instance[key](...args), true);
  Reflect.defineMetadata(LISTENER, Reflect.getMetadata(LISTENER, instance[key]), counted);
  return withMember(instance, key, counted);
}

/** A request-scoped listener is counted from the event on, since building the instance can take time too. */
function loaderForScoped(
  loader: SubscribersLoader,
  counter: HandlerCounter,
  record: WorkRecord,
): SubscribersLoader {
  const view = Object.create(loader) as SubscribersLoader;
  intercept(view, 'registerRequestScopedListener', (register, [scoped, ...rest]) => {
    // The emitter treats a listener differently if it is an async function, as the original is.
    const listenerMethod: ScopedListener['listenerMethod'] = (event, listener, ...options) =>
      scoped.listenerMethod(
        event,
        async (...args) => await counter.run(() => listener(...args)),
        ...options,
      );
    return register({ ...scoped, listenerMethod }, ...rest);
  });
  intercept(view, 'wrapFunctionInTryCatchBlocks', (listen, [instance, key, ...rest]) => {
    const checked = async (...args: unknown[]): Promise<unknown> => {
      try {
        return await instance[key](...args);
      } catch (error) {
        record.checkFailedListener(counter);
        throw error;
      }
    };
    return listen(withMember(instance, key, checked), key, ...rest);
  });
  return view;
}
