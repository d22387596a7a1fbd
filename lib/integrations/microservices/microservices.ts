import { classOf } from '../../common/instance-inspection.js';
import { intercept } from '../../common/intercept.js';
import { tokenName } from '../../common/text.js';
import { isMicroservice, type ServingContext } from '../../nest/app-contexts.js';
import type { Wrapper } from '../../nest/nest-internals.js';
import type { AdapterContext, CreateAdapter } from '../adapter.js';
import { customDriver } from './custom.js';
import { grpcDriver } from './grpc.js';
import { kafkaDriver } from './kafka.js';
import { mqttDriver } from './mqtt.js';
import { natsDriver } from './nats.js';
import { rabbitDriver } from './rabbitmq.js';
import { redisDriver } from './redis.js';
import { tcpDriver } from './tcp.js';
import { type HandlerOrigin, TransportSource } from './transport-source.js';
import type { CreateDriver, TransportServer } from './transport.js';

/** By class, since a custom transport may borrow the `transportId` of one that it is nothing like. */
const BUILT_IN = new Map<string, [string, CreateDriver]>([
  ['ServerTCP', ['TCP', tcpDriver]],
  ['ServerRedis', ['Redis', redisDriver]],
  ['ServerNats', ['NATS', natsDriver]],
  ['ServerRMQ', ['RabbitMQ', rabbitDriver]],
  ['ServerMqtt', ['MQTT', mqttDriver]],
  ['ServerGrpc', ['gRPC', grpcDriver]],
  ['ServerKafka', ['Kafka', kafkaDriver]],
]);

interface ListenersController {
  /** Nest calls this right before it adds each handler. */
  insertEntrypointDefinition(
    wrapper: Wrapper,
    definition: { methodKey: string },
    ...rest: unknown[]
  ): void;
}

interface Microservice extends ServingContext {
  readonly serverInstance?: TransportServer;
  /** Its name in Nest 10. */
  readonly server?: TransportServer;
  readonly microservicesModule?: { readonly listenersController?: ListenersController };
}

export const createAdapter: CreateAdapter = (_, app) => ({
  onCreated(context: Microservice): void {
    if (!isMicroservice(context)) return;
    const server = (context.serverInstance ?? context.server) as TransportServer;
    const listeners = context.microservicesModule?.listenersController as ListenersController;
    if (!app.has(server, 'listen', 'close', 'addHandler', 'getHandlers')) return;
    if (!app.has(listeners, 'insertEntrypointDefinition')) return;

    const [kind, createDriver] = kindOf(server);
    const source = new TransportSource(`${kind} microservice`, server, app);
    if (!source.attach(createDriver)) return;
    noteOrigins(source, server, listeners, app);
    intercept(context, 'close', (close, args) => app.aroundEarlyClose(() => close(...args)));
  },
});

function kindOf(server: TransportServer): [string, CreateDriver] {
  for (
    let type = classOf(server);
    typeof type === 'function';
    type = Reflect.getPrototypeOf(type)
  ) {
    const builtIn = BUILT_IN.get(type.name);
    if (builtIn) return builtIn;
  }
  return [tokenName(classOf(server)), customDriver];
}

function noteOrigins(
  source: TransportSource,
  server: TransportServer,
  listeners: ListenersController,
  { container }: AdapterContext,
): void {
  let origin: HandlerOrigin | undefined;
  intercept(listeners, 'insertEntrypointDefinition', (insert, args) => {
    const provider = container.describe(args[0]);
    origin = { provider, name: `${provider.name}.${args[1].methodKey}` };
    insert(...args);
  });
  intercept(server, 'addHandler', (add, args) => {
    if (origin) source.noteOrigin(args[1], origin);
    origin = undefined;
    return add(...args);
  });
}
