import { hasMethod } from '../common/instance-inspection.js';
import { tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import { hasMarkedMethod } from '../nest/methods.js';
import type { NestModule, Wrapper } from '../nest/nest-internals.js';
import type { Attach } from './integration.js';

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
  /** Recognises the package by what it has put into the modules, so that it is never imported. */
  find(container: AppContainer): Wrapper[];
  load(): Promise<{ attach: Attach }>;
}

/** The comments keep an app that webpack has bundled in one file. An adapter still runs only on demand. */
const ENTRANCES: Record<IntegrationKey, Entry> = {
  microservices: {
    packageName: '@nestjs/microservices',
    find: ({ modules }) =>
      among(modules, 'controllers', (each) => hasMarkedMethod(each, 'microservices:pattern')),
    load: () => import(/* webpackMode: 'eager' */ './microservices/microservices.js'),
  },
  websockets: {
    packageName: '@nestjs/websockets',
    find: ({ gateways }) => gateways,
    load: () => import(/* webpackMode: 'eager' */ './websockets.js'),
  },
  graphql: {
    packageName: '@nestjs/graphql',
    find: providerOf('GraphQLModule', 'AbstractGraphQLDriver'),
    load: () => import(/* webpackMode: 'eager' */ './graphql.js'),
  },
  bullmq: {
    packageName: '@nestjs/bullmq',
    find: (container) => bullExplorers(container).filter((each) => !hasOnClass(each, 'getQueue')),
    load: () => import(/* webpackMode: 'eager' */ './bullmq.js'),
  },
  schedule: {
    packageName: '@nestjs/schedule',
    find: providerOf('ScheduleModule', 'ScheduleExplorer'),
    load: () => import(/* webpackMode: 'eager' */ './schedule.js'),
  },
  eventEmitter: {
    packageName: '@nestjs/event-emitter',
    find: providerOf('EventEmitterModule', 'EventSubscribersLoader'),
    load: () => import(/* webpackMode: 'eager' */ './event-emitter.js'),
  },
  cqrs: {
    packageName: '@nestjs/cqrs',
    find: providerOf('CqrsModule', 'EventBus'),
    load: () => import(/* webpackMode: 'eager' */ './cqrs.js'),
  },
  bull: {
    packageName: '@nestjs/bull',
    find: (container) =>
      bullExplorers(container).filter((each) => hasOnClass(each, 'getQueue', 'explore')),
    load: () => import(/* webpackMode: 'eager' */ './bull.js'),
  },
  rabbitmq: {
    packageName: '@golevelup/nestjs-rabbitmq',
    find: beside('RabbitRpcParamsFactory', providerOf('RabbitMQModule', 'RabbitMQModule')),
    load: () => import(/* webpackMode: 'eager' */ './rabbitmq.js'),
  },
  sqs: {
    packageName: '@ssut/nestjs-sqs',
    find: (container) =>
      providerOf(
        'SqsModule',
        'SqsService',
      )(container).filter((each) => hasOnClass(each, 'getQueueInfo', 'purgeQueue')),
    load: () => import(/* webpackMode: 'eager' */ './sqs.js'),
  },
};

/** Terminus is no entrance, and has no key. Without its adapter, an app would only lose its delay. */
export const CATALOGUE: Record<IntegrationKey | 'terminus', Entry> = {
  ...ENTRANCES,
  terminus: {
    packageName: '@nestjs/terminus',
    find: providerOf('TerminusModule', 'HealthCheckExecutor', 'GracefulShutdownService'),
    load: () => import(/* webpackMode: 'eager' */ './terminus.js'),
  },
};

export const INTEGRATION_KEYS = Object.keys(ENTRANCES) as IntegrationKey[];

/** The two packages for Bull have classes of the same names. */
function bullExplorers(container: AppContainer): Wrapper[] {
  return providerOf('BullModule', 'BullExplorer')(container);
}

/** Many apps have an SqsService of their own. */
function hasOnClass({ token }: Wrapper, ...methods: string[]): boolean {
  return methods.every((name) => hasMethod((token as { prototype?: unknown }).prototype, name));
}

/** Many apps have a RabbitMQModule of their own. */
function beside(className: string, find: Entry['find']): Entry['find'] {
  const hasIt = ({ host }: Wrapper): boolean =>
    [...(host as NestModule).providers.keys()].some((token) => tokenName(token) === className);
  return (container) => find(container).filter(hasIt);
}

function providerOf(moduleName: string, ...classNames: string[]): Entry['find'] {
  const matches = ({ token }: Wrapper): boolean =>
    typeof token === 'function' && classNames.includes(token.name);
  return ({ modules }) =>
    among(
      modules.filter(({ metatype }) => metatype.name === moduleName),
      'providers',
      matches,
    );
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
