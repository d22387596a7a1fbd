import type { AppState } from '../app/app-state.js';
import { classOf, hasMethod } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import { urgent } from '../common/logger.js';
import { printable, tokenName } from '../common/text.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { AdapterContext, CreateAdapter } from './adapter.js';
import { type Handler, handlerName, providersOf, withMember } from './handlers.js';

interface EventHandler {
  handle(event: unknown): unknown;
}

/** Version 10 binds a handler's instance, and later ones its wrapper. */
type Bound = EventHandler | { readonly instance: EventHandler; isDependencyTreeStatic(): boolean };

interface EventBus {
  commandBus: { execute: Handler };
  moduleRef: { resolve(type: unknown, ...rest: unknown[]): Promise<EventHandler> };
  bind(handler: Bound, id: unknown): void;
  subscribe(listener: (event: unknown) => void): { unsubscribe(): void };
  onModuleDestroy(): unknown;
}

const BUSES = ['CommandBus', 'QueryBus', 'EventBus'];

/** Counts event handlers, and the commands that sagas send, as work in flight. */
export const createAdapter: CreateAdapter = (buses, app) => {
  for (const { host } of buses) {
    const subscriber = app.container.describe(host.getProviderByKey(host.metatype));
    for (const wrapper of host.providers.values()) {
      if (BUSES.includes(tokenName(wrapper.token))) {
        app.gate.hooks.addBus(app.container.describe(wrapper), subscriber);
      }
    }
  }
  return {
    beforeHooks(): void {
      for (const { instance } of buses) {
        if (!app.has(instance, 'bind', 'commandBus', 'moduleRef')) return;
        app.gate.workInFlight.sources.add('CQRS event handlers and sagas');
        countHandlers(instance as EventBus, app);
        countSagaCommands(instance as EventBus, app);
        if (hasMethod(instance, 'onModuleDestroy')) {
          reportLateEvents(instance as EventBus, app.gate.run);
        }
      }
    },
  };
};

function countHandlers(bus: EventBus, { gate, container }: AdapterContext): void {
  const work = gate.workInFlight;
  const counted = (
    handler: EventHandler,
    provider = providersOf(container, handler).at(0),
  ): EventHandler => {
    const name = handlerName(handler, 'handle');
    return withMember(handler, 'handle', (event: unknown) =>
      work.count(name, () => handler.handle(event), provider),
    );
  };
  intercept(bus, 'bind', (bind, [bound, id]) => {
    if (!('isDependencyTreeStatic' in bound)) return bind(counted(bound), id);
    const isBuilt = bound.isDependencyTreeStatic();
    bind(isBuilt ? withMember(bound, 'instance', counted(bound.instance)) : bound, id);
  });

  // The bus resolves nothing but its request-scoped handlers.
  const { moduleRef } = bus;
  const resolve: EventBus['moduleRef']['resolve'] = (type, ...rest) => {
    const [provider] = container.find(type);
    const build = (): Promise<EventHandler> =>
      moduleRef.resolve(type, ...rest).then((handler) => counted(handler, provider));
    return work.count(`${tokenName(type)}.handle`, build, provider);
  };
  bus.moduleRef = withMember(moduleRef, 'resolve', resolve);
}

function countSagaCommands(bus: EventBus, { gate, container }: AdapterContext): void {
  const { commandBus } = bus;
  const handlers = new Map<unknown, AppProvider>();
  for (const wrapper of container.modules.flatMap(({ providers }) => [...providers.values()])) {
    const command: unknown =
      wrapper.metatype && Reflect.getMetadata('__commandHandler__', wrapper.metatype);
    if (command) handlers.set(command, container.describe(wrapper));
  }
  bus.commandBus = withMember(commandBus, 'execute', (command: object, ...rest: unknown[]) =>
    gate.workInFlight.count(
      `${tokenName(command.constructor)} from a saga`,
      () => commandBus.execute(command, ...rest),
      handlers.get(command.constructor),
    ),
  );
}

/** The bus drops its handlers in `onModuleDestroy`, where what they use may close too. */
function reportLateEvents(bus: EventBus, run: AppState): void {
  let listening: { unsubscribe(): void } | undefined;
  intercept(bus, 'onModuleDestroy', (destroy) => {
    const { deadline } = run;
    const reported = new Set<string>();
    listening?.unsubscribe();
    listening = bus.subscribe((event) => {
      const name = printable(tokenName(classOf(event) ?? 'An event'));
      if (deadline !== run.deadline || reported.has(name)) return;
      reported.add(name);
      urgent.warn(
        `${name} was published after the onModuleDestroy() of the CQRS EventBus, so no handler or saga hears it. Publish it from a stop in Phases.WORKERS or above, or set stopOn: 'onModuleDestroy' for the phases from 0 up.`,
      );
    });
    return destroy();
  });
}
