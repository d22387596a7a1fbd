import { classOf, hasMethod } from '../../common/instance-inspection.js';
import { type Handler, intercept } from '../../common/intercept.js';
import { tokenName } from '../../common/text.js';
import { isMicroservice, type ServingContext } from '../../nest/app-contexts.js';
import { configOf } from '../../nest/enhancer-lists.js';
import { globalEnhancersOf } from '../../nest/handler-classes.js';
import type { Wrapper } from '../../nest/nest-internals.js';
import { type InterceptorsConsumer, watchOutlivingMethods } from '../../nest/outliving-methods.js';
import type { Attach, IntegrationContext } from '../integration.js';
import { hasAllButOne } from '../recognition.js';
import { CustomSource } from './custom.js';
import { GrpcSource } from './grpc.js';
import { KafkaSource } from './kafka.js';
import { MqttSource } from './mqtt.js';
import { NatsSource } from './nats.js';
import { RabbitSource } from './rabbitmq.js';
import { RedisSource } from './redis.js';
import { TcpSource } from './tcp.js';
import type { HandlerOrigin, TransportServer, TransportSource } from './transport-source.js';

type SourceOfApp = Pick<TransportSource, 'noteOrigin' | 'findGlobalEnhancers' | 'countOutliving'>;

interface SourceClass {
  readonly needs: readonly string[];
  new (name: string, server: never, app: IntegrationContext): SourceOfApp;
}

/**
 * Each with methods that only its class has. A minifier changes the name of the class, and a custom
 * transport may borrow the `transportId` of one that it is nothing like.
 */
const BUILT_IN: [name: string, source: SourceClass, methods: string[]][] = [
  ['TCP', TcpSource, ['bindHandler', 'handleClose', 'getSocketInstance', 'init']],
  [
    'Redis',
    RedisSource,
    ['createRedisClient', 'createRetryStrategy', 'getClientOptions', 'getReplyPattern'],
  ],
  ['NATS', NatsSource, ['createNatsClient', 'handleStatusUpdates', 'getPublisher', 'bindEvents']],
  [
    'RabbitMQ',
    RabbitSource,
    ['setupChannel', 'parseMessageContent', 'createClient', 'sendMessage'],
  ],
  ['MQTT', MqttSource, ['createMqttClient', 'matchMqttPattern', 'removeHandlerKeySharedPrefix']],
  ['gRPC', GrpcSource, ['loadProto', 'lookupPackage', 'createServiceMethod']],
  [
    'Kafka',
    KafkaSource,
    ['assignCorrelationIdHeader', 'assignReplyPartition', 'assignIsDisposedHeader'],
  ],
];

interface ListenersController {
  readonly contextCreator?: { readonly interceptorsConsumer?: InterceptorsConsumer };
  /** Nest calls this right before it adds each handler. */
  insertEntrypointDefinition(
    wrapper: Wrapper,
    definition: { methodKey: string; targetCallback: Handler },
    ...rest: unknown[]
  ): void;
}

interface Microservice extends ServingContext {
  readonly serverInstance?: TransportServer;
  /** The name of `serverInstance` in Nest 10. */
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
    const config = configOf(context);
    source.findGlobalEnhancers = () => (config ? globalEnhancersOf(app.container, config) : []);
    noteOrigins(source, server, listeners, app);
    intercept(context, 'close', (close, args) => app.aroundMicroserviceClose(() => close(...args)));
  },
});

function kindOf(server: TransportServer): [string, SourceClass] {
  const [name, Source] = BUILT_IN.find(([, , methods]) =>
    hasAllButOne(methods, (method) => hasMethod(server, method)),
  ) ?? [tokenName(classOf(server)), CustomSource];
  return [name, Source];
}

function noteOrigins(
  source: SourceOfApp,
  server: TransportServer,
  listeners: ListenersController,
  app: IntegrationContext,
): void {
  const nameInStack = nameMethodsInStack(listeners, app);
  const origins = new Map<Handler, HandlerOrigin>();
  const consumer = listeners.contextCreator?.interceptorsConsumer;
  if (consumer) {
    watchOutlivingMethods(consumer, (method, call) => {
      if (origins.has(method)) source.countOutliving(origins.get(method) as HandlerOrigin, call);
    });
  }
  let origin: HandlerOrigin | undefined;
  intercept(listeners, 'insertEntrypointDefinition', (insert, args) => {
    const [wrapper, { methodKey, targetCallback }] = args;
    const provider = app.container.describe(wrapper);
    origin = { provider, name: `${provider.name}.${methodKey}` };
    origins.set(targetCallback, origin);
    if (app.injectsProcessor(provider)) nameInStack(targetCallback, origin.name);
    return insert(...args);
  });
  intercept(server, 'addHandler', (add, args) => {
    if (origin) source.noteOrigin(args[1], origin);
    origin = undefined;
    return add(...args);
  });
}

/**
 * Lets a pause see that a handler is awaiting it. That has to happen inside Nest's interceptors, since
 * an async stack trace ends at their Observables. Other apps pay nothing for it.
 */
function nameMethodsInStack(
  listeners: ListenersController,
  { gate }: IntegrationContext,
): (method: Handler, name: string) => void {
  const consumer = listeners.contextCreator?.interceptorsConsumer;
  const named = new Map<Handler, <T>(result: T) => T>();
  return (method, name) => {
    if (named.size === 0 && consumer) {
      intercept(consumer, 'intercept', (original, args) => {
        const [interceptors, given, instance, called, callMethod, ...rest] = args;
        const nameInStack = named.get(called);
        if (!nameInStack) return original(...args);
        const callNamed: Handler = (...methodArgs) => nameInStack(callMethod(...methodArgs));
        return original(interceptors, given, instance, called, callNamed, ...rest);
      });
    }
    named.set(method, gate.awaitingHandlers.nameInStack(name));
  };
}
