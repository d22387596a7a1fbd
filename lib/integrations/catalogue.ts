import { isObject } from '../common/instance-inspection.js';
import type { NestModule, Wrapper } from '../nest/nest-internals.js';
import type { CreateAdapter } from './adapter.js';

/** Whether a shutdown covers each way in. All are on, and one that the app lacks costs nothing. */
export interface Integrations {
  microservices?: boolean | string;
  websockets?: boolean | string;
  graphql?: boolean | string;
  bullmq?: boolean | string;
  schedule?: boolean | string;
  eventEmitter?: boolean | string;
  cqrs?: boolean | string;
}

export type IntegrationKey = keyof Integrations;

interface Entry {
  readonly packageName: string;
  /** Recognises the package by what it has put into a module, so that it is never imported. */
  find(module: NestModule): Wrapper[];
  load(): Promise<{ createAdapter: CreateAdapter }>;
}

export const CATALOGUE: Record<IntegrationKey, Entry> = {
  microservices: {
    packageName: '@nestjs/microservices',
    find: ({ controllers }) => [...controllers.values()].filter(hasMessageHandlers),
    load: () => import('./microservices/microservices.js'),
  },
  websockets: {
    packageName: '@nestjs/websockets',
    find: ({ providers }) => [...providers.values()].filter(isGateway),
    load: () => import('./websockets.js'),
  },
  graphql: {
    packageName: '@nestjs/graphql',
    find: providerOf('GraphQLModule', 'AbstractGraphQLDriver'),
    load: () => import('./graphql.js'),
  },
  bullmq: {
    packageName: '@nestjs/bullmq',
    find: providerOf('BullModule', 'BullExplorer'),
    load: () => import('./bullmq.js'),
  },
  schedule: {
    packageName: '@nestjs/schedule',
    find: providerOf('ScheduleModule', 'ScheduleExplorer'),
    load: () => import('./schedule.js'),
  },
  eventEmitter: {
    packageName: '@nestjs/event-emitter',
    find: providerOf('EventEmitterModule', 'EventSubscribersLoader'),
    load: () => import('./event-emitter.js'),
  },
  cqrs: {
    packageName: '@nestjs/cqrs',
    find: providerOf('CqrsModule', 'EventBus'),
    load: () => import('./cqrs.js'),
  },
};

export const INTEGRATION_KEYS = Object.keys(CATALOGUE) as IntegrationKey[];

function providerOf(moduleName: string, className: string): Entry['find'] {
  const matches = ({ token }: Wrapper): boolean =>
    typeof token === 'function' && token.name === className;
  return ({ metatype, providers }) =>
    metatype.name === moduleName ? [...providers.values()].filter(matches) : [];
}

function isGateway({ metatype, inject }: Wrapper): boolean {
  return !inject && isObject(metatype) && Reflect.hasMetadata('websockets:is_gateway', metatype);
}

function hasMessageHandlers({ metatype }: Wrapper): boolean {
  let owner = (metatype as { prototype?: object | null } | undefined)?.prototype;
  for (; owner && Reflect.getPrototypeOf(owner); owner = Reflect.getPrototypeOf(owner)) {
    for (const key of Object.getOwnPropertyNames(owner)) {
      const method: unknown = Reflect.getOwnPropertyDescriptor(owner, key)?.value;
      if (isObject(method) && Reflect.hasOwnMetadata('microservices:pattern', method)) return true;
    }
  }
  return false;
}
