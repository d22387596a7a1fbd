import { expect, it } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { CollectionOrder, getCollectionToken, OrderedCollections } from 'nestjs-ordered-lifecycle';
import { boot, expectError } from '../../support/apps.js';
import { defineClass, namesOf } from '../../support/components.js';

const member = (name: string, order: number, scope?: Scope, inject: unknown[] = []) =>
  defineClass(name, {
    inject,
    decorators: [CollectionOrder('scoped', order), Injectable({ scope })],
  });

const Consumer = defineClass('Consumer', { inject: [getCollectionToken('scoped')] });

it('a request-scoped member makes its consumers request-scoped, and singletons stay shared', async () => {
  const app = await boot([
    Consumer,
    member('PerRequest', 2, Scope.REQUEST, [REQUEST]),
    member('Shared', 1),
  ]);
  const [first, second] = await Promise.all(
    ['first', 'second'].map(async (request) => {
      const contextId = ContextIdFactory.create();
      app.registerRequestByContextId(request, contextId);
      return (await app.resolve(Consumer, contextId)).injected[0];
    }),
  );

  expect(namesOf(first)).toEqual(['Shared', 'PerRequest']);
  expect([first[1].injected, second[1].injected]).toEqual([['first'], ['second']]);
  expect(first[0]).toBe(second[0]);
});

it('a member that is request-scoped through a dependency does the same', async () => {
  const Session = defineClass('Session', { decorators: [Injectable({ scope: Scope.REQUEST })] });
  const app = await boot([Consumer, Session, member('Indirect', 0, undefined, [Session])]);
  const [first, second] = [await app.resolve(Consumer), await app.resolve(Consumer)];
  expect(first.injected[0][0].injected[0]).toBeInstanceOf(Session);
  expect(first.injected[0][0]).not.toBe(second.injected[0][0]);
});

it('a request-scoped collection has a plan, but no list outside a request', async () => {
  const app = await boot([member('PerRequest', 2, Scope.REQUEST), member('Shared', 1)]);
  expect(app.processor.plan().collections[0].members.map(({ name }) => name)).toEqual([
    'Shared',
    'PerRequest',
  ]);
  await expectError(
    () => app.get(OrderedCollections).get('scoped'),
    'SCOPED_COLLECTION',
    'PerRequest (RootTestModule)',
  );
});

it('a transient member gets an instance of its own, and leaves consumers singletons', async () => {
  const Transient = member('Transient', 0, Scope.TRANSIENT, ['config']);
  const Other = defineClass('Other', { inject: [Transient] });
  const app = await boot([
    Consumer,
    Transient,
    Other,
    { provide: 'config', useFactory: async () => 'built' },
  ]);

  const [inCollection] = app.get(Consumer).injected[0];
  expect(inCollection.injected).toEqual(['built']);
  expect(inCollection).not.toBe(app.get(Other).injected[0]);
});
