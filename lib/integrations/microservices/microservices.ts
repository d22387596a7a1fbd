import { classOf } from '../../common/instance-inspection.js';
import { intercept } from '../../common/intercept.js';
import { tokenName } from '../../common/text.js';
import { isMicroservice, type ServingContext } from '../../nest/app-contexts.js';
import type { Wrapper } from '../../nest/nest-internals.js';
import type { Attach, IntegrationContext } from '../integration.js';
import { CustomSource } from './custom.js';
import { GrpcSource } from './grpc.js';
import { KafkaSource } from './kafka.js';
import { MqttSource } from './mqtt.js';
import { NatsSource } from './nats.js';
import { RabbitSource } from './rabbitmq.js';
import { RedisSource } from './redis.js';
import { TcpSource } from './tcp.js';
import type { HandlerOrigin, TransportServer, TransportSource } from './transport-source.js';

interface SourceClass {
  readonly needs: readonly string[];
  new (name: string, server: never, app: IntegrationContext): Pick<TransportSource, 'noteOrigin'>;
}

/** By class, since a custom transport may borrow the `transportId` of one that it is nothing like. */
const BUILT_IN = new Map<string, [string, SourceClass]>([
  ['ServerTCP', ['TCP', TcpSource]],
  ['ServerRedis', ['Redis', RedisSource]],
  ['ServerNats', ['NATS', NatsSource]],
  ['ServerRMQ', ['RabbitMQ', RabbitSource]],
  ['ServerMqtt', ['MQTT', MqttSource]],
  ['ServerGrpc', ['gRPC', GrpcSource]],
  ['ServerKafka', ['Kafka', KafkaSource]],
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

export const attach: Attach = (_, app) => ({
  onCreated(context: Microservice): void {
    if (!isMicroservice(context)) return;
    const server = (context.serverInstance ?? context.server) as TransportServer;
    const listeners = context.microservicesModule?.listenersController as ListenersController;
    if (!app.has(server, 'listen', 'close', 'addHandler', 'getHandlers')) return;
    if (!app.has(listeners, 'insertEntrypointDefinition')) return;

    const [kind, Source] = kindOf(server);
    if (!app.has(server, ...Source.needs)) return;
    const source = new Source(`${kind} microservice`, server as never, app);
    noteOrigins(source, server, listeners, app);
    intercept(context, 'close', (close, args) => app.aroundMicroserviceClose(() => close(...args)));
  },
});

function kindOf(server: TransportServer): [string, SourceClass] {
  for (
    let type = classOf(server);
    typeof type === 'function';
    type = Reflect.getPrototypeOf(type)
  ) {
    const builtIn = BUILT_IN.get(type.name);
    if (builtIn) return builtIn;
  }
  return [tokenName(classOf(server)), CustomSource];
}

function noteOrigins(
  source: Pick<TransportSource, 'noteOrigin'>,
  server: TransportServer,
  listeners: ListenersController,
  { container }: IntegrationContext,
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
