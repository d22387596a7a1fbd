import { describe, expect, it } from '@jest/globals';
import { type DynamicModule, Injectable, type Provider, Scope, type Type } from '@nestjs/common';
import {
  type CollectionMemberOptions,
  CollectionOrder,
  formatPlan,
  getCollectionToken,
  OrderedCollections,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { boot, defineModule, expectError, loadLazily, type TestApp } from '../../support/apps.js';
import { defineClass, namesOf } from '../../support/components.js';
import { log } from '../../support/log.js';

type Options = Partial<CollectionMemberOptions<any>>;

const collection = 'stages';
const stage = (name: string, options: Options = {}, methods?: object) =>
  defineClass(name, { decorators: [CollectionOrder({ collection, ...options })], methods });
const call = (token: any, options: Options = {}) =>
  provideCollectionMember(token, { collection, ...options });
const subclass = (name: string, base: Type): Type => ({ [name]: class extends base {} })[name];
const listOf = (app: TestApp) => namesOf(app.get(OrderedCollections).get(collection)).join(' ');
const mapOf = (app: TestApp) =>
  Array.from(
    app.get(OrderedCollections).get<object>(collection, { as: 'map' }),
    ([key, it]) => `${key}=${it.constructor.name}`,
  ).join(' ');
const orderOf = async (providers: Provider[]) => listOf(await boot(providers));

describe('a member with several keys', () => {
  const Ocr = defineClass('Ocr');
  const keys = ['png', 'jpeg'];
  const value = new Ocr();

  it.each<[string, Provider[]]>([
    ['a list', [Ocr, call(Ocr, { key: [...keys, 'png'] })]],
    ['a function', [stage('Ocr', { key: () => keys })]],
    ['repeated calls', [Ocr, ...keys.map((key) => call(Ocr, { key, order: 1 }))]],
    [
      'an alias',
      [
        Ocr,
        { provide: 'alias', useExisting: Ocr },
        call(Ocr, { key: 'png' }),
        call('alias', { key: 'jpeg' }),
      ],
    ],
    [
      'one value under two tokens',
      keys.flatMap((key) => [{ provide: key, useValue: value }, call(key, { key })]),
    ],
    [
      'a factory that passes it on',
      [
        Ocr,
        { provide: 'relay', inject: [Ocr], useFactory: (it) => it },
        call(Ocr, { key: 'png' }),
        call('relay', { key: 'jpeg' }),
      ],
    ],
  ])('is in the list once, and in the map under each, from %s', async (_, providers) => {
    const app = await boot(providers);
    expect([listOf(app), mapOf(app), log.warnings]).toEqual(['Ocr', 'png=Ocr jpeg=Ocr', []]);
    expect(formatPlan(app.processor.plan())).toContain('keys png, jpeg');
  });

  it('can gain a key from a lazy module', async () => {
    const app = await boot([Ocr, call(Ocr, { key: 'png' })]);
    await loadLazily(app, defineModule('Lazy', { providers: [call(Ocr, { key: 'jpeg' })] }));
    expect(mapOf(app)).toBe('png=Ocr jpeg=Ocr');
  });

  it('may not share any of them with another member', async () => {
    const app = await boot([stage('A', { key: keys }), stage('B', { key: 'jpeg' })]);
    await expectError(() => mapOf(app), 'DUPLICATE_KEY', '"jpeg"');
    expect(listOf(app)).toBe('A B');
  });

  it.each<[string, any, Provider[]]>([
    ['token', Ocr, []],
    ['instance', 'relay', [{ provide: 'relay', inject: [Ocr], useFactory: (it) => it }]],
  ])('may not have two orders for one %s', async (_, token, providers) => {
    await expectError(
      boot([Ocr, ...providers, call(Ocr, { order: 1 }), call(token, { order: 2 })]),
      'INVALID_ARGUMENT',
      'Ocr (RootTestModule)',
      'orders 1 and 2',
    );
  });
});

describe('provideCollectionMember() for a decorated class', () => {
  const others = [stage('Parse', { order: 5 }), stage('Store', { order: 7 })];
  const Redact = stage('Redact', { order: 1, key: 'redact', after: ['Parse'] });

  it.each<[string, Provider, any]>([
    ['a class', Redact, Redact],
    ["a factory's result", { provide: 'made', useFactory: () => new Redact() }, 'made'],
  ])('changes only the options that it gives, for %s', async (_, provider, token) => {
    const mapWith = async (...options: Options[]) =>
      mapOf(await boot([provider, ...others, ...options.map((each) => call(token, each))]));
    expect(await mapWith({ key: 'pii' })).toBe('Parse=Parse pii=Redact Store=Store');
    expect(await mapWith({ order: 9 })).toBe('Parse=Parse Store=Store redact=Redact');
    expect(await mapWith({ after: [] })).toBe('redact=Redact Parse=Parse Store=Store');
    expect(await mapWith({ after: ['Parse'] }, { after: ['Store'] })).toMatch(
      /Store redact=Redact$/,
    );
    expect(await mapWith({ when: () => true }, { when: () => false })).toBe(
      'Parse=Parse Store=Store',
    );
  });

  it('is suggested in a form that can be pasted', async () => {
    await expectError(
      boot([{ provide: 'made', useFactory: () => new Redact() }]),
      'NOT_ENROLLED',
      'provideCollectionMember("made", { collection: "stages" })',
    );
  });
});

describe('before and after', () => {
  const Base = stage('Base', { order: 5 });
  const Sub = subclass('Sub', Base);

  it.each([Base, 'Base'])(
    'match the subclasses of %p, unless the class itself is a member',
    async (target) => {
      const X = stage('X', { after: [target] });
      expect(await orderOf([X, Sub, subclass('Deep', Sub)])).toBe('Sub Deep X');
      expect(await orderOf([X, Base, Sub])).toBe('Base X Sub');
      expect(log.warnings).toEqual([]);
    },
  );

  it('do not match the subclass that declares them', async () => {
    const Last = subclass('Last', Base);
    CollectionOrder({ collection, after: [Base] })(Last);
    expect(await orderOf([Last, Sub])).toBe('Sub Last');
  });

  it("match the class of a factory's result, which then wins over subclasses", async () => {
    const subclasses = ['A', 'B'].map((name) => subclass(name, Base));
    subclasses.forEach((type) => CollectionOrder({ collection, after: [Base] })(type));
    const made = { provide: 'made', useFactory: () => new Base() };
    expect(await orderOf([...subclasses, made, call('made')])).toBe('Base A B');
  });

  it('match a key that comes from a function, and the plan agrees', async () => {
    const app = await boot([
      stage('Store', { after: ['redact'] }),
      stage('Redact', { key: (it) => it.id }, { id: 'redact' }),
    ]);
    expect([listOf(app), log.warnings]).toEqual(['Redact Store', []]);
    expect(app.processor.plan().collections[0].members[1]).toMatchObject({
      after: ['redact'],
      ignoredTargets: [],
    });
  });

  it('do so in each request of a request-scoped collection', async () => {
    const Redact = stage('Redact', { key: () => 'redact' });
    Injectable({ scope: Scope.REQUEST })(Redact);
    const app = await boot([stage('Store', { after: ['redact'] }), Redact]);
    expect(namesOf(await app.resolve(getCollectionToken(collection)))).toEqual(['Redact', 'Store']);
    expect(app.processor.plan().collections[0].members[0]).toMatchObject({
      ignoredTargets: [],
      pendingTargets: ['redact'],
    });
    expect(log.warnings).toEqual([]);
  });

  it('may not form a cycle through such keys', async () => {
    const providers = [
      stage('A', { key: () => 'a', after: ['b'] }),
      stage('B', { key: () => 'b', after: ['a'] }),
    ];
    await expectError(boot(providers), 'CONSTRAINT_CYCLE');
  });

  it.each(['redcat', 'Redact', 'redacts'])(
    'get a warning for %s, which is nearly a key',
    async (target) => {
      await boot([stage('Store', { after: [target] }), stage('Mask', { key: 'redact' })]);
      expect(log.warnings).toEqual([
        `Store (RootTestModule) names "${target}" in "before" or "after", which matches no member of the collection "stages", and is ignored. Did you mean "redact"?`,
      ]);
    },
  );

  it('get none for an optional plug-in, a numbered name, or a member that is left out', async () => {
    await boot([
      stage('Store', {
        after: ['virus-scan', 'step2', defineClass('MmsSender'), 'redact', 'stores'],
      }),
      stage('step1'),
      stage('SmsSender'),
      stage('Redact', { key: () => 'redact', when: () => false }),
    ]);
    expect(log.warnings).toEqual([]);
  });
});

describe('a forFeature() that registers one class twice', () => {
  const Feature = defineModule('Feature', {});
  const Bucket = defineClass('Bucket', {
    inject: ['name'],
    decorators: [CollectionOrder(collection)],
  });
  const forFeature = (name: string, key: Options['key']): DynamicModule => ({
    module: Feature,
    providers: [Bucket, { provide: 'name', useValue: name }, call(Bucket, { key })],
  });

  it.each<[string, (name: string) => Options['key']]>([
    ['text', (name) => name],
    ['a function', () => (it) => it.injected[0]],
  ])('gives two members and no warning, with keys from %s', async (_, keyFor) => {
    const app = await boot({ imports: ['a', 'b'].map((name) => forFeature(name, keyFor(name))) });
    expect([mapOf(app), log.warnings]).toEqual(['a=Bucket b=Bucket', []]);
  });
});

describe('OrderedCollections#get() as a map', () => {
  it('returns the injected map, an empty one, or the mock of a test', async () => {
    const token = getCollectionToken(collection, { as: 'map' });
    const app = await boot([stage('A')]);
    expect(app.get(OrderedCollections).get(collection, { as: 'map' })).toBe(app.get(token));
    expect(app.get(OrderedCollections).get('unheard of', { as: 'map' }).size).toBe(0);

    const mock = new Map();
    const mocked = await boot({
      override: (builder) => builder.overrideProvider(token).useValue(mock),
    });
    expect(mocked.get(OrderedCollections).get(collection, { as: 'map' })).toBe(mock);
  });

  it('refuses another shape', async () => {
    const collections = (await boot([])).get(OrderedCollections);
    await expectError(
      () => collections.get(collection, { as: 'set' as never }),
      'INVALID_ARGUMENT',
      "'list' or 'map'",
    );
  });
});
