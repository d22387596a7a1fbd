import { expect, it } from '@jest/globals';
import {
  type MiddlewareConsumer,
  Module,
  type NestMiddleware,
  type Provider,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import {
  CollectionOrder,
  OrderedCollection,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { expectError } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { calls, Routes } from './enhancers.js';

const collection = 'middleware';
const middleware = (name: string, ...decorators: any[]) =>
  defineClass(name, {
    decorators,
    methods: { use: (_: unknown, __: unknown, next: () => void) => (calls.push(name), next()) },
  });
const [Second, First] = ['Second', 'First'].map((name, index) =>
  middleware(name, CollectionOrder(collection, -index)),
);
const Vendor = middleware('Vendor');
const call = provideCollectionMember(Vendor, { collection, order: 1 });

it.each<[string, any, Provider[]]>([
  ['a decorator', First, []],
  ['a decorator on a class that is also a provider', First, [First]],
  ['provideCollectionMember()', Vendor, [call]],
  ['provideCollectionMember() for a provider', Vendor, [Vendor, call]],
  ['APP_GUARD', middleware('Odd', CollectionOrder(APP_GUARD)), []],
])('an order from %s on applied middleware fails the boot', async (_, type, providers) => {
  @Module({ providers })
  class Web {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(type).forRoutes(Routes);
    }
  }
  await expectError(
    listen({ imports: [Web], controllers: [Routes] }),
    'INVALID_TARGET',
    `${type.name} (Web)`,
    "a collection does not order Nest's middleware",
  );
});

it.each(PLATFORMS)(
  'the fix that the error shows works on %s, and so does applying the classes',
  async (platform) => {
    for (const toApplied of [
      (it: NestMiddleware) => it.use.bind(it),
      (it: object) => it.constructor,
    ]) {
      @Module({ providers: [Second, First] })
      class Web {
        constructor(
          @OrderedCollection(collection) private readonly list: readonly NestMiddleware[],
        ) {}
        configure(consumer: MiddlewareConsumer) {
          consumer.apply(...this.list.map((it) => toApplied(it))).forRoutes(Routes);
        }
      }
      await (await listen({ platform, imports: [Web], controllers: [Routes] })).get('/');
      expect([calls.splice(0), log.warnings]).toEqual([['First', 'Second'], []]);
    }
  },
);
