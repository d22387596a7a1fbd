import { describe, expect, it } from '@jest/globals';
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

it('so does one under a token of its own, or one from provideCollectionMember()', async () => {
  const app = await boot({
    providers: [
      Consumer,
      Third,
      { provide: 'second', useClass: Second },
      { provide: 'made', useFactory: () => 'real' },
      provideCollectionMember('made', { collection: 'checks', order: -1 }),
    ],
    override: (builder) =>
      builder
        .overrideProvider('second')
        .useValue('double 2')
        .overrideProvider('made')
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

it('one mock for two members takes the place and the key of each', async () => {
  const mock = new Double();
  const relay = { provide: 'relay', inject: [First], useFactory: (it: unknown) => it };
  const app = await boot({
    providers: [relay, provideCollectionMember('relay', { collection: 'checks' }), ...providers],
    override: (builder) =>
      builder.overrideProvider(First).useValue(mock).overrideProvider(Third).useValue(mock),
  });
  const [list, map] = app.get(Consumer).injected;
  expect(namesOf(list)).toEqual(['Double', 'Second', 'Double']);
  expect([...map.keys()]).toEqual(['First', 'Second', 'Third']);
});

describe('a mock that lacks what the declaration reads', () => {
  class Automatic {}
  const automatic = () =>
    new Proxy(new Automatic(), { get: (_, key) => (key === 'then' ? undefined : () => undefined) });

  async function keysWith(options: object, mock: unknown, isHandWritten = false) {
    const Real = defineClass('Real', {
      decorators: [CollectionOrder({ collection: 'checks', order: 0.5, ...options })],
    });
    const app = await boot({
      providers: [...providers, isHandWritten ? { provide: Real, useValue: mock } : Real],
      override: (builder) =>
        isHandWritten ? builder : builder.overrideProvider(Real).useValue(mock),
    });
    return [...app.get(Consumer).injected[1].keys()].join(' ');
  }

  it.each<[string, object]>([
    ['a field', { when: (it: any) => it.isOn, key: (it: any) => it.id }],
    ['a method', { when: (it: any) => it.isOn(), key: (it: any) => it.id() }],
    ['a compared field', { when: (it: any) => it.mode === 'on', key: (it: any) => `a-${it.id}` }],
    [
      'a nested field',
      { when: (it: any) => it.config.mode === 'on', key: (it: any) => [it.config.id] },
    ],
  ])("stays in its place, under the provider's name: %s", async (_, options) => {
    for (const mock of [{}, Object.freeze({ config: {}, isOn: undefined }), automatic()]) {
      expect(await keysWith(options, mock)).toBe('First Real Second Third');
    }
    expect(await keysWith(options, {}, true)).toBe('First Real Second Third');
  });

  it('keeps the declared order if its getCollectionOrder() cannot answer', async () => {
    const answers = [() => NaN, () => (undefined as any).priority];
    for (const getCollectionOrder of answers) {
      expect(await keysWith({}, { getCollectionOrder })).toBe('First Real Second Third');
    }
  });

  it('is still left out by a condition that does not read it, and answers with what it has', async () => {
    expect(await keysWith({ when: () => undefined }, {})).toBe('First Second Third');
    expect(await keysWith({ when: (it: any) => it.isOn() }, { isOn: () => false })).toBe(
      'First Second Third',
    );
    const key = (it: any) => it.alias ?? it.event.name;
    expect(await keysWith({ key }, { event: Double })).toBe('First Double Second Third');
  });
});
