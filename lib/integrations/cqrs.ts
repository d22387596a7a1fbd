import { classOf, hasMethod } from '../common/instance-inspection.js';
import { type Handler, intercept, withMember } from '../common/intercept.js';
import { urgent } from '../common/logger.js';
import { printable, tokenName } from '../common/text.js';
import type { Gate } from '../entrances/gate.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { providersOf } from './handlers.js';
import type { Attach, IntegrationContext } from './integration.js';
import { prototypeOfToken } from './recognition.js';

interface EventHandler {
  handle(...args: unknown[]): unknown;
}

/** Version 10 binds a handler's instance, and later ones its wrapper. */
type Bound = EventHandler | { readonly instance: EventHandler; isDependencyTreeStatic(): boolean };

interface EventBus {
  commandBus: { execute: Handler };
  moduleRef: { resolve(type: unknown, ...rest: unknown[]): Promise<EventHandler> };
  bind(handler: Bound, ...rest: unknown[]): void;
  subscribe(listener: (event: unknown) => void): { unsubscribe(): void };
  onModuleDestroy(...args: unknown[]): unknown;
}

const SOURCE = 'CQRS event handlers and sagas';
const HANDLER_KEYS = ['__commandHandler__', '__queryHandler__', '__eventsHandler__'];

/** Counts event handlers, and the commands that sagas send, as work in flight. */
export const attach: Attach = (buses, app) => {
  for (const { host } of buses) {
    const subscriber = app.container.describe(host.getProviderByKey(host.metatype));
    for (const wrapper of host.providers.values()) {
      // The command bus, the query bus and the event bus.
      if (hasMethod(prototypeOfToken(wrapper), 'registerHandler')) {
        const bus = app.container.describe(wrapper);
        app.gate.hooks.addBus(bus, subscriber);
        app.gate.handlersOfBuses.set(bus, () => findMarked(app.container, ...HANDLER_KEYS));
      }
    }
  }
  return {
    beforeHooks(): void {
      for (const { instance } of buses) {
        if (!app.has(instance, 'bind', 'commandBus', 'moduleRef')) return;
        app.gate.workInFlight.sources.add(SOURCE);
        app.gate.workInFlight.expectListeners(findListeners(app.container));
        countHandlers(instance as EventBus, app);
        countSagaCommands(instance as EventBus, app);
        if (hasMethod(instance, 'onModuleDestroy')) {
          reportLateEvents(instance as EventBus, app.gate);
        }
      }
    },
  };
};

/** The classes that an event can reach: its handlers, and through a saga the handlers of commands. */
function findListeners(container: AppContainer): AppProvider[] {
  const sagas = findMarked(container, '__saga__');
  const commandHandlers = sagas.length > 0 ? findMarked(container, '__commandHandler__') : [];
  return [...findMarked(container, '__eventsHandler__'), ...sagas, ...commandHandlers];
}

function findMarked(container: AppContainer, ...keys: string[]): AppProvider[] {
  return container.modules
    .flatMap(({ providers }) => [...providers.values()])
    .filter(({ metatype }) => metatype && keys.some((key) => Reflect.hasMetadata(key, metatype)))
    .map((wrapper) => container.describe(wrapper));
}

function countHandlers(bus: EventBus, { gate, container }: IntegrationContext): void {
  const counters = new Map<unknown, HandlerCounter>();
  const counterOf = (type: unknown, findProviders: () => AppProvider[]): HandlerCounter => {
    const counter =
      counters.get(type) ??
      gate.workInFlight.listener(SOURCE, `${tokenName(type)}.handle`, findProviders());
    counters.set(type, counter);
    return counter;
  };
  const counted = (
    handler: EventHandler,
    counter = counterOf(classOf(handler) ?? handler, () => providersOf(container, handler)),
  ): EventHandler =>
    withMember(handler, 'handle', (...args: unknown[]) =>
      counter.run(() => handler.handle(...args)),
    );

  intercept(bus, 'bind', (bind, [bound, ...rest]) => {
    if (!('isDependencyTreeStatic' in bound)) return bind(counted(bound), ...rest);
    const isBuilt = bound.isDependencyTreeStatic();
    return bind(isBuilt ? withMember(bound, 'instance', counted(bound.instance)) : bound, ...rest);
  });

  // The bus resolves nothing but its request-scoped handlers.
  const { moduleRef } = bus;
  const resolve: EventBus['moduleRef']['resolve'] = (type, ...rest) => {
    const counter = counterOf(type, () => container.find(type));
    return counter.run(() =>
      moduleRef.resolve(type, ...rest).then((handler) => counted(handler, counter)),
    );
  };
  bus.moduleRef = withMember(moduleRef, 'resolve', resolve);
}

function countSagaCommands(bus: EventBus, { gate, container }: IntegrationContext): void {
  const { commandBus } = bus;
  const handlers = new Map<unknown, AppProvider>();
  for (const wrapper of container.modules.flatMap(({ providers }) => [...providers.values()])) {
    const command: unknown =
      wrapper.metatype && Reflect.getMetadata('__commandHandler__', wrapper.metatype);
    if (command) handlers.set(command, container.describe(wrapper));
  }
  const counters = new Map<unknown, HandlerCounter>();
  bus.commandBus = withMember(commandBus, 'execute', (command: object, ...rest: unknown[]) => {
    const type = command.constructor;
    const provider = handlers.get(type);
    const counter =
      counters.get(type) ??
      gate.workInFlight.listener(
        SOURCE,
        `${tokenName(type)} from a saga`,
        provider ? [provider] : [],
      );
    counters.set(type, counter);
    return counter.run(() => commandBus.execute(command, ...rest));
  });
}

/** The bus drops its handlers in `onModuleDestroy`, so nobody hears an event that is published later. */
function reportLateEvents(bus: EventBus, { state, record }: Gate): void {
  let listening: { unsubscribe(): void } | undefined;
  intercept(bus, 'onModuleDestroy', (destroy, args) => {
    const { deadline } = state;
    const reported = new Set<string>();

    listening?.unsubscribe();
    listening = bus.subscribe((event) => {
      // A further app of the same testing module has a deadline of its own.
      if (deadline !== state.deadline) return;
      const name = printable(tokenName(classOf(event) ?? 'An event'));
      if (reported.has(name)) return;
      reported.add(name);
      // The bus gives an id to each class of event that has a handler.
      if (Reflect.hasMetadata('__event__', classOf(event) ?? Object)) {
        record.noteFailure(`${name} was published too late to be handled`);
      }
      urgent.warn(
        `${name} was published after the onModuleDestroy() of the CQRS EventBus, so no handler or saga hears it. Publish it from a stop in Phases.WORKERS or above, or set stopOn: 'onModuleDestroy' for the phases from 0 up.`,
      );
    });
    return destroy(...args);
  });
}
