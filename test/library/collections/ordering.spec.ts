import { describe, expect, it } from '@jest/globals';
import { forwardRef, Injectable, type Provider } from '@nestjs/common';
import {
  type CollectionMemberOptions,
  CollectionOrder,
  getCollectionToken,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { boot, defineModule, expectError } from '../../support/apps.js';
import { defineClass, namesOf } from '../../support/components.js';

const member = (name: string, options: Partial<CollectionMemberOptions> = {}, methods?: object) =>
  defineClass(name, {
    decorators: [CollectionOrder({ collection: 'steps', ...options })],
    methods,
  });

const mapReader = defineClass('MapReader', {
  inject: [getCollectionToken('steps', { as: 'map' })],
});

async function orderOf(providers: Provider[], collection = 'steps') {
  return namesOf((await boot(providers)).get(getCollectionToken(collection))).join(' ');
}

describe('numbers', () => {
  it('sort as numbers, and ties follow registration order', async () => {
    const app = await boot({
      providers: [member('Z'), member('Ten', { order: 10 }), member('Y')],
      imports: [
        defineModule('First', { providers: [member('X'), member('Half', { order: 0.5 })] }),
        defineModule('Second', { providers: [member('W'), member('Two', { order: 2 })] }),
      ],
    });
    expect(namesOf(app.get(getCollectionToken('steps'))).join(' ')).toBe('Z Y X W Half Two Ten');
  });

  it('are per collection, inherited, and can be redeclared', async () => {
    @CollectionOrder('steps', 1)
    @CollectionOrder('audit', 9)
    @Injectable()
    class Base {}
    @Injectable()
    class Heir extends Base {}
    @CollectionOrder('audit', -9)
    @Injectable()
    class Rebel extends Base {}

    expect(await orderOf([Base, Heir, Rebel])).toBe('Base Heir Rebel');
    expect(await orderOf([Base, Heir, Rebel], 'audit')).toBe('Rebel Base Heir');
  });

  it('give way to a number from getCollectionOrder(), and to nothing else', async () => {
    const dynamic = (answer: unknown) => ({
      getCollectionOrder: (name: string) => (name === 'steps' ? answer : 0),
    });
    const providers = [
      member('Moved', { order: 1 }, dynamic(9)),
      member('Undecided', { order: 3 }, dynamic(undefined)),
      member('Text', { order: 2 }, dynamic('7')),
    ];
    expect(await orderOf(providers)).toBe('Text Undecided Moved');
  });

  it('from getCollectionOrder() have to be finite', async () => {
    const providers = [member('Odd', {}, { getCollectionOrder: () => NaN })];
    await expectError(boot(providers), 'INVALID_ARGUMENT', 'Odd (RootTestModule)', 'finite');
  });
});

describe('before and after', () => {
  const numbered = () =>
    ['A', 'B', 'C'].map((name, order) => member(name, { order, key: name.toLowerCase() }));

  it('move the member that declares them, just far enough', async () => {
    const [A, B, C] = numbered();
    expect(await orderOf([A, B, C, member('X', { order: 9, before: [B] })])).toBe('A X B C');
    expect(await orderOf([A, B, C, member('X', { order: -9, after: [B] })])).toBe('A B X C');
    expect(await orderOf([A, B, C, member('X', { order: 9, after: [A] })])).toBe('A B C X');
  });

  it('take keys, forward references and aliases', async () => {
    const [A, B, C] = numbered();
    expect(await orderOf([A, B, C, member('X', { order: 9, before: ['a'] })])).toBe('X A B C');
    expect(await orderOf([A, B, C, member('X', { order: 9, before: [forwardRef(() => C)] })])).toBe(
      'A B X C',
    );
    const alias = { provide: 'alias', useExisting: B };
    expect(await orderOf([A, B, C, alias, member('X', { order: 9, before: ['alias'] })])).toBe(
      'A X B C',
    );
  });

  it('follow a target that moves itself', async () => {
    const followers = [
      member('Y', { order: -9, after: ['X'] }),
      member('X', { order: -8, after: ['b'] }),
    ];
    expect(await orderOf([...numbered(), ...followers])).toBe('A B X Y C');
  });

  it('ignore a target outside the collection, and the plan shows it', async () => {
    class Absent {}
    const app = await boot([member('X', { after: [Absent, 'nobody'] })]);
    expect(app.processor.plan().collections).toMatchObject([
      { name: 'steps', members: [{ name: 'X', after: [], ignoredTargets: ['Absent', 'nobody'] }] },
    ]);
  });

  it('may not form a cycle', async () => {
    const providers = [
      member('A', { before: ['B'] }),
      member('B', { before: ['C'] }),
      member('C'),
      member('D', { after: ['C'], before: ['A'] }),
    ];
    await expectError(
      boot(providers),
      'CONSTRAINT_CYCLE',
      '"steps"',
      /A \(RootTestModule\) -> B .* -> C .* -> D .* -> A/,
      'Remove',
    );
  });

  it('may not name a forward reference that stays undefined', async () => {
    await expectError(
      boot([member('X', { after: [forwardRef(() => undefined)] })]),
      'UNKNOWN_TOKEN',
      'X (',
      'circular',
    );
  });
});

describe('a map', () => {
  it("has the list's order, with provider names as default keys, and cannot be changed", async () => {
    const named = { provide: 'token', useClass: member('Behind', { order: 3 }) };
    const app = await boot([
      mapReader,
      member('B', { order: 2 }),
      member('A', { order: 1, key: '10' }),
      named,
    ]);
    const [map] = app.get(mapReader).injected;

    expect([...map.keys()]).toEqual(['10', 'B', 'Behind']);
    expect(namesOf(map.values())).toEqual(['A', 'B', 'Behind']);
    for (const method of ['set', 'delete', 'clear']) {
      expect(() => map[method]('B')).toThrow('frozen');
    }
  });

  it('may not have a key twice', async () => {
    const twins = [member('A', { key: 'same' }), member('B', { key: 'same' })];
    await expectError(
      boot([mapReader, ...twins]),
      'DUPLICATE_KEY',
      'A (RootTestModule) and B (RootTestModule)',
      '"same"',
    );
  });

  it('that nothing injects leaves the list alone, and fails when it is read', async () => {
    const app = await boot([member('A', { key: 'same' }), member('B', { key: 'same' })]);
    expect(app.get(getCollectionToken('steps'))).toHaveLength(2);
    await expectError(
      () => app.get(getCollectionToken('steps', { as: 'map' })).get('same'),
      'DUPLICATE_KEY',
    );
  });
});

describe('provideCollectionMember', () => {
  it('adds values, factories and third-party providers from any module', async () => {
    class ThirdParty {}
    const app = await boot({
      imports: [defineModule('Vendor', { providers: [ThirdParty] })],
      providers: [
        { provide: 'value', useValue: 42 },
        { provide: 'nothing', useValue: null },
        { provide: 'promise', useValue: Promise.resolve('kept') },
        { provide: 'product', useFactory: async () => 'made' },
        provideCollectionMember('value', { collection: 'steps', order: 3 }),
        provideCollectionMember('nothing', { collection: 'steps', order: 4 }),
        provideCollectionMember('promise', { collection: 'steps', order: 5 }),
        provideCollectionMember(
          forwardRef(() => ThirdParty),
          { collection: 'steps', order: 2 },
        ),
        provideCollectionMember('product', {
          collection: 'steps',
          order: 9,
          key: 'first',
          before: [ThirdParty],
        }),
      ],
    });
    expect([...app.get(getCollectionToken('steps', { as: 'map' }))]).toEqual([
      ['first', 'made'],
      ['ThirdParty', app.get(ThirdParty)],
      ['value', 42],
      ['nothing', null],
      ['promise', 'kept'],
    ]);
  });

  it('is not needed for a value of a decorated class, which counts once', async () => {
    const value = new (member('Given'))();
    expect(
      await orderOf([
        { provide: 'a', useValue: value },
        { provide: 'b', useValue: value },
      ]),
    ).toBe('Given');
  });

  it("is needed for a factory's product of a decorated class", async () => {
    const Made = member('Made');
    const factory = { provide: 'made', useFactory: () => new Made() };
    await expectError(
      boot([factory]),
      'NOT_ENROLLED',
      'made (RootTestModule)',
      'provideCollectionMember(',
    );
    expect(await orderOf([factory, provideCollectionMember('made', { collection: 'steps' })])).toBe(
      'Made',
    );
  });

  it('needs a token that exists and is unambiguous', async () => {
    const declaration = provideCollectionMember('twin', { collection: 'steps' });
    const twin = (name: string) =>
      defineModule(name, { providers: [{ provide: 'twin', useValue: name }] });
    await expectError(
      boot([declaration]),
      'UNKNOWN_TOKEN',
      'provideCollectionMember(twin) (RootTestModule)',
    );
    await expectError(
      boot({ imports: [twin('A'), twin('B')], providers: [declaration] }),
      'AMBIGUOUS_TOKEN',
      'twin (A), twin (B)',
    );
  });

  it('prefers the provider that its own module would inject', async () => {
    const exporter = defineModule('Exporter', {
      providers: [{ provide: 'twin', useValue: 'near' }],
      exports: ['twin'],
    });
    const app = await boot({
      imports: [
        defineModule('Far', { providers: [{ provide: 'twin', useValue: 'far' }] }),
        defineModule('Relay', { imports: [exporter], exports: [exporter] }),
      ],
      providers: [provideCollectionMember('twin', { collection: 'steps' })],
    });
    expect(app.get(getCollectionToken('steps'))).toEqual(['near']);
  });
});
