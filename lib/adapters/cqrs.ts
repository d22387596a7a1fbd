import { intercept } from '../common/intercept.js';
import { tokenName } from '../common/text.js';
import type { WorkInFlight } from '../entrances/work-in-flight.js';
import type { CreateAdapter } from './adapter.js';
import { type Handler, handlerName, withMember } from './handlers.js';

interface EventHandler {
  handle(event: unknown): unknown;
}

/** Version 10 binds a handler's instance, and later ones its wrapper. */
type Bound = EventHandler | { readonly instance: EventHandler; isDependencyTreeStatic(): boolean };

interface EventBus {
  commandBus: { execute: Handler };
  moduleRef: { resolve(type: unknown, ...rest: unknown[]): Promise<EventHandler> };
  bind(handler: Bound, id: unknown): void;
}

/** Counts event handlers, and the commands that sagas send, as work in flight. */
export const createAdapter: CreateAdapter = (buses, app) => ({
  beforeHooks(): void {
    for (const { instance } of buses) {
      if (!app.has(instance, 'bind', 'commandBus', 'moduleRef')) return;
      app.gate.workInFlight.sources.add('CQRS event handlers and sagas');
      countHandlers(instance as EventBus, app.gate.workInFlight);
      countSagaCommands(instance as EventBus, app.gate.workInFlight);
    }
  },
});

function countHandlers(bus: EventBus, work: WorkInFlight): void {
  const counted = (handler: EventHandler): EventHandler => {
    const name = handlerName(handler, 'handle');
    return withMember(handler, 'handle', (event: unknown) =>
      work.count(name, () => handler.handle(event)),
    );
  };
  intercept(bus, 'bind', (bind, [bound, id]) => {
    if (!('isDependencyTreeStatic' in bound)) return bind(counted(bound), id);
    const isBuilt = bound.isDependencyTreeStatic();
    bind(isBuilt ? withMember(bound, 'instance', counted(bound.instance)) : bound, id);
  });

  // The bus resolves nothing but its request-scoped handlers.
  const { moduleRef } = bus;
  const resolve: EventBus['moduleRef']['resolve'] = (type, ...rest) =>
    work.count(`${tokenName(type)}.handle`, () => moduleRef.resolve(type, ...rest).then(counted));
  bus.moduleRef = withMember(moduleRef, 'resolve', resolve);
}

function countSagaCommands(bus: EventBus, work: WorkInFlight): void {
  const { commandBus } = bus;
  bus.commandBus = withMember(commandBus, 'execute', (command: object, ...rest: unknown[]) =>
    work.count(`${tokenName(command.constructor)} from a saga`, () =>
      commandBus.execute(command, ...rest),
    ),
  );
}
