import { expect, it } from '@jest/globals';
import type { TestingModuleBuilder } from '@nestjs/testing';
import {
  CollectionOrder,
  getCollectionToken,
  OrderedCollections,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { boot } from '../../support/apps.js';
import { defineClass, namesOf } from '../../support/components.js';

const [First, Second, Third] = ['First', 'Second', 'Third'].map((name, order) =>
  defineClass(name, { decorators: [CollectionOrder('checks', order)] }),
);
const Consumer = defineClass('Consumer', {
  inject: [getCollectionToken('checks'), getCollectionToken('checks', { as: 'map' })],
});
const providers = [Consumer, Third, Second, First];
class Double {}

it.each<[string, (builder: TestingModuleBuilder) => TestingModuleBuilder]>([
  ['a value', (builder) => builder.overrideProvider(Second).useValue(new Double())],
  ['a class', (builder) => builder.overrideProvider(Second).useClass(Double)],
  [
    'a factory',
    (builder) => builder.overrideProvider(Second).useFactory({ factory: async () => new Double() }),
  ],
])('a member replaced with %s keeps its place and its key', async (_, override) => {
  const [list, map] = (await boot({ providers, override })).get(Consumer).injected;
  expect(namesOf(list)).toEqual(['First', 'Double', 'Third']);
  expect([...map.keys()]).toEqual(['First', 'Second', 'Third']);
});

it('so does one under a token of its own, or an enrolled one', async () => {
  const app = await boot({
    providers: [
      Consumer,
      Third,
      { provide: 'second', useClass: Second },
      { provide: 'enrolled', useFactory: () => 'real' },
      provideCollectionMember('enrolled', { collection: 'checks', order: -1 }),
    ],
    override: (builder) =>
      builder
        .overrideProvider('second')
        .useValue('double 2')
        .overrideProvider('enrolled')
        .useValue('double 1'),
  });
  expect(app.get(Consumer).injected[0]).toEqual(['double 1', 'double 2', app.get(Third)]);
});

it('so does a double that is written into the providers', async () => {
  const app = await boot([Consumer, Third, { provide: Second, useValue: new Double() }, First]);
  expect(namesOf(app.get(Consumer).injected[0])).toEqual(['First', 'Double', 'Third']);
});

it('a whole collection can be replaced', async () => {
  const replacement = [new Double()];
  const app = await boot({
    providers,
    override: (builder) =>
      builder.overrideProvider(getCollectionToken('checks')).useValue(replacement),
  });
  expect(app.get(Consumer).injected[0]).toBe(replacement);
  expect(app.get(OrderedCollections).get('checks')).toBe(replacement);
});

it('useMocker() leaves collections alone', async () => {
  const Needy = defineClass('Needy', {
    inject: ['missing'],
    decorators: [CollectionOrder('checks', 9)],
  });
  const app = await boot({
    providers: [Consumer, First, Needy],
    override: (builder) => builder.useMocker(() => ({})),
  });
  expect(namesOf(app.get(Consumer).injected[0])).toEqual(['First', 'Needy']);
});
