import type { AppContainer } from '../nest/app-container.js';
import { hasMarkedMethod } from '../nest/methods.js';
import type { NestModule, Wrapper } from '../nest/nest-internals.js';
import type { Attach } from './integration.js';
import { hasAllButOne, prototypeOfToken } from './recognition.js';

/**
 * Which packages are held back at boot and drained at shutdown. `false` leaves one to Nest. All are
 * on by default.
 */
export interface Integrations {
  /** The transports of `@nestjs/microservices`. */
  microservices?: boolean | string;
  /** The gateways of `@nestjs/websockets`. */
  websockets?: boolean | string;
  /** The resolvers and sockets of `@nestjs/graphql`. */
  graphql?: boolean | string;
  /** The workers of `@nestjs/bullmq`. */
  bullmq?: boolean | string;
  /** The cron jobs, intervals and timeouts of `@nestjs/schedule`. */
  schedule?: boolean | string;
  /** The listeners of `@nestjs/event-emitter`. */
  eventEmitter?: boolean | string;
  /** The event handlers and sagas of `@nestjs/cqrs`. */
  cqrs?: boolean | string;
  /** The queues of `@nestjs/bull`. */
  bull?: boolean | string;
  /** The subscribers and RPC handlers of `@golevelup/nestjs-rabbitmq`. */
  rabbitmq?: boolean | string;
  /** The consumers of `@ssut/nestjs-sqs`. */
  sqs?: boolean | string;
}

export type IntegrationKey = keyof Integrations;

interface Entry {
  readonly packageName: string;
  /** The lowest version that the integration supports. A test runs that version. */
  readonly lowest: string;
  /** Members that the integration needs, and that the package lacks below that version. */
  readonly newMembers?: readonly string[];
  /** Recognises the package by what it has put into the modules, so that it is never imported. */
  find(container: AppContainer): Wrapper[];
  load(): Promise<{ attach: Attach }>;
}

/**
 * A minifier changes the names of classes, and an app may have classes of the same names. So a package
 * is recognised by metadata keys and by the names of methods. The comments in `import()` keep an app
 * that webpack has bundled in one file. An integration still runs only on demand.
 */
const ENTRANCES: Record<IntegrationKey, Entry> = {
  microservices: {
    packageName: '@nestjs/microservices',
    lowest: '10.1.3',
    find: ({ modules }) =>
      among(modules, 'controllers', (each) => hasMarkedMethod(each, 'microservices:pattern')),
    load: () => import(/* webpackMode: 'eager' */ './microservices/microservices.js'),
  },
  websockets: {
    packageName: '@nestjs/websockets',
    lowest: '10.1.3',
    find: ({ gateways }) => gateways,
    load: () => import(/* webpackMode: 'eager' */ './websockets.js'),
  },
  graphql: {
    packageName: '@nestjs/graphql',
    lowest: '12.0.0',
    find: providerWith('subscriptionWithFilter', 'getNormalizedPath', 'mergeDefaultOptions'),
    load: () => import(/* webpackMode: 'eager' */ './graphql.js'),
  },
  bullmq: {
    packageName: '@nestjs/bullmq',
    lowest: '10.0.0',
    find: providerWith('registerWorkers', 'registerWorkerEventListeners', 'handleQueueEvents'),
    load: () => import(/* webpackMode: 'eager' */ './bullmq.js'),
  },
  schedule: {
    packageName: '@nestjs/schedule',
    lowest: '3.0.0',
    find: providerWith(
      'lookupSchedulers',
      'warnForNonStaticProviders',
      'wrapFunctionInTryCatchBlocks',
      'explore',
    ),
    load: () => import(/* webpackMode: 'eager' */ './schedule.js'),
  },
  eventEmitter: {
    packageName: '@nestjs/event-emitter',
    lowest: '2.0.1',
    newMembers: ['wrapFunctionInTryCatchBlocks'],
    find: providerWith(
      'loadEventListeners',
      'subscribeToEventIfListener',
      'registerRequestScopedListener',
    ),
    load: () => import(/* webpackMode: 'eager' */ './event-emitter.js'),
  },
  cqrs: {
    packageName: '@nestjs/cqrs',
    lowest: '10.0.0',
    find: providerWith('registerSagas', 'registerSaga', 'reflectEvents', 'useDefaultPublisher'),
    load: () => import(/* webpackMode: 'eager' */ './cqrs.js'),
  },
  bull: {
    packageName: '@nestjs/bull',
    lowest: '10.0.0',
    find: providerWith('getQueue', 'explore', 'handleProcessor', 'handleListener'),
    load: () => import(/* webpackMode: 'eager' */ './bull.js'),
  },
  rabbitmq: {
    packageName: '@golevelup/nestjs-rabbitmq',
    lowest: '5.2.0',
    newMembers: ['setupHandler', 'outstandingMessageProcessing'],
    find: ({ modules }) =>
      modules
        .filter(({ metatype }) => Object.hasOwn(metatype, 'AmqpConnectionFactory'))
        .map((module) => module.getProviderByKey(module.metatype)),
    load: () => import(/* webpackMode: 'eager' */ './rabbitmq.js'),
  },
  sqs: {
    packageName: '@ssut/nestjs-sqs',
    lowest: '3.0.0',
    newMembers: ['instance', 'status'],
    // Many apps have an SQS service of their own, with methods like these.
    find: (container) =>
      providerWith(
        'getQueueInfo',
        'purgeQueue',
        'getProducerQueueSize',
      )(container).filter(({ host }) => host?.providers.has(Symbol.for('SQS_OPTIONS'))),
    load: () => import(/* webpackMode: 'eager' */ './sqs.js'),
  },
};

/** Terminus is no entrance, and has no key. Without its integration, an app would only lose its delay. */
export const CATALOGUE: Record<IntegrationKey | 'terminus', Entry> = {
  ...ENTRANCES,
  terminus: {
    packageName: '@nestjs/terminus',
    lowest: '10.2.0',
    find: providerWith('executeHealthIndicators', 'getSummary', 'getResult'),
    load: () => import(/* webpackMode: 'eager' */ './terminus.js'),
  },
};

export const INTEGRATION_KEYS = Object.keys(ENTRANCES) as IntegrationKey[];

/** Inherited methods do not count, since an app may provide a subclass beside the package's own class. */
function providerWith(...methods: string[]): Entry['find'] {
  const matches = (wrapper: Wrapper): boolean => {
    const prototype = wrapper.isAlias ? undefined : prototypeOfToken(wrapper);
    return Boolean(prototype && hasAllButOne(methods, (name) => Object.hasOwn(prototype, name)));
  };
  return ({ modules }) => among(modules, 'providers', matches);
}

function among(
  modules: readonly NestModule[],
  kind: 'providers' | 'controllers',
  matches: (wrapper: Wrapper) => boolean,
): Wrapper[] {
  const found: Wrapper[] = [];
  const visit = (wrapper: Wrapper): void => void (matches(wrapper) && found.push(wrapper));
  for (const module of modules) module[kind].forEach(visit);
  return found;
}
