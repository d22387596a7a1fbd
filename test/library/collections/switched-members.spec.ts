import { describe, expect, it } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory } from '@nestjs/core';
import fc from 'fast-check';
import {
  CollectionOrder,
  formatPlan,
  getCollectionToken,
  OrderedCollections,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, expectError, loadLazily } from '../../support/apps.js';
import { dropCleanups } from '../../support/cleanup.js';
import { defineClass, namesOf } from '../../support/components.js';
import { log } from '../../support/log.js';

const collection = 'switched';
const OPTIONS = { collection, key: (h: any) => h.id, when: (h: any) => h.isOn };
const Reader = defineClass('Reader', {
  inject: [getCollectionToken(collection), getCollectionToken(collection, { as: 'map' })],
});
const member = (name: string, isOn: unknown, options = {}, scope = Scope.DEFAULT) =>
  defineClass(name, {
    methods: { id: name.toLowerCase(), isOn },
    decorators: [Injectable({ scope }), CollectionOrder({ ...OPTIONS, ...options })],
  });
const keysOf = (reader: any) => [...reader.injected[1].keys()];

it('when() leaves a member out of the list, the map and get(), and key() gives its key', async () => {
  const Off = member('Off', false);
  const app = await boot([Reader, Off, member('On', true)]);
  expect([
    namesOf(app.get(Reader).injected[0]),
    keysOf(app.get(Reader)),
    namesOf(app.get(OrderedCollections).get(collection)),
  ]).toEqual([['On'], ['on'], ['On']]);
  expect([app.get(Off) instanceof Off, log.warnings]).toEqual([true, []]);
  expect(formatPlan(app.processor.plan())).toMatch(
    /- Off .*left out, since its when\(\) returned false.*\n {2}1\. On .*key on/,
  );
});

it('both work for values and factories, and key() is not asked for a member that is out', async () => {
  const supplies = {
    value: { useValue: { id: 'v' } },
    made: { useFactory: async () => ({ id: 'm' }) },
    none: { useFactory: () => null },
  };
  const providers = Object.entries(supplies).flatMap(([provide, supply]) => [
    { provide, ...supply },
    provideCollectionMember(provide, { ...OPTIONS, when: Boolean }),
  ]);
  expect([keysOf((await boot([Reader, ...providers])).get(Reader)), log.warnings]).toEqual([
    ['v', 'm'],
    [],
  ]);
});

it('a request-scoped member is asked for each request', async () => {
  const Scoped = member('Scoped', true, {}, Scope.REQUEST);
  const app = await boot([Reader, Scoped, member('On', true)]);
  const first = keysOf(await app.resolve(Reader, ContextIdFactory.create()));
  Scoped.prototype.isOn = false;
  expect([first, keysOf(await app.resolve(Reader, ContextIdFactory.create()))]).toEqual([
    ['scoped', 'on'],
    ['on'],
  ]);
});

it("a lazy member is asked, and so is a test's double", async () => {
  const Replaced = member('Replaced', true);
  const override = (builder: any) => builder.overrideProvider(Replaced).useValue({ isOn: false });
  const app = await boot({ override, providers: [Replaced] });
  await loadLazily(
    app,
    defineModule('Lazy', { providers: [member('Off', false), member('On', true)] }),
  );
  expect(namesOf(app.get(OrderedCollections).get(collection))).toEqual(['On']);
});

it('two members may have one key if only one is in', async () => {
  const app = await boot([
    Reader,
    member('Old', false, { key: 'pay' }),
    member('New', true, { key: 'pay' }),
  ]);
  expect(namesOf(app.get(Reader).injected[1].values())).toEqual(['New']);
  await expectError(
    compile([Reader, member('Same', true), member('SAME', true)]),
    'DUPLICATE_KEY',
    '"same"',
  );
});

it('the others keep the order that they would have with the members that are out', async () => {
  const spec = fc.record({
    order: fc.integer({ min: -1, max: 1 }),
    isOn: fc.boolean(),
    after: fc.option(fc.nat()),
  });
  const property = fc.asyncProperty(
    fc.array(spec, { minLength: 1, maxLength: 7 }),
    async (specs) => {
      const orderOf = async (isAllOn: boolean) => {
        const types: any[] = [];
        specs.forEach(({ order, isOn, after }, index) =>
          types.push(
            member(`M${index}`, isAllOn || isOn, {
              order,
              after: after === null || index === 0 ? [] : [types[after % index]],
            }),
          ),
        );
        return keysOf((await compile([Reader, ...types.reverse()])).get(Reader));
      };
      expect(await orderOf(false)).toEqual(
        (await orderOf(true)).filter((key) => specs[Number(key.slice(1))].isOn),
      );
    },
  );
  await fc.assert(property.afterEach(dropCleanups), { seed: 21, numRuns: 40 });
});

it.each([null, undefined])('a factory that returns %s adds no member', async (result) => {
  const app = await boot([
    Reader,
    { provide: 'off', useFactory: async () => result },
    { provide: 'on', useFactory: () => ({ isOn: true }) },
    provideCollectionMember('off', { collection, key: 'pay', when: OPTIONS.when }),
    provideCollectionMember('on', { collection, key: 'pay' }),
  ]);
  expect([app.get(Reader).injected[0], keysOf(app.get(Reader)), log.warnings]).toEqual([
    [{ isOn: true }],
    ['pay'],
    [],
  ]);
  expect(formatPlan(app.processor.plan())).toMatch(/- off .*its factory returned nothing/);
});

it('when() reads text as the options do', async () => {
  const off = ['false', '0', 'no', 'off', ' FALSE ', '"Off"', '', ' ', undefined];
  const on = ['true', '1', 'yes', 'on', 'redis://localhost'];
  const types = [...off, ...on].map((text, index) => member(`M${index}`, text));
  const [list] = (await boot([Reader, ...types])).get(Reader).injected;
  expect(list.map(({ isOn }: any) => isOn)).toEqual(on);
});

describe('a mistake is reported:', () => {
  it.each(['when', 'key'])('a %s() that throws, with its cause', async (option) => {
    const cause = new Error('no flag');
    const fail = () => {
      throw cause;
    };
    const error = await expectError(
      compile([member('Broken', true, { [option]: fail })]),
      'INVALID_ARGUMENT',
      'Broken (RootTestModule)',
      `${option}() threw: no flag`,
    );
    expect(error.cause).toBe(cause);
  });

  it.each([
    [{ key: () => 5 }, 'the result of key() must be a string, but is 5'],
    [{ when: async () => false }, 'when() returned a promise'],
    [{ when: true }, 'when must be a function'],
  ])('%o', async (options, message) => {
    await expectError(
      () => compile([member('Broken', true, options)]),
      'INVALID_ARGUMENT',
      'Broken',
      message,
    );
  });

  it('a class that two modules provide', async () => {
    const Twice = member('Twice', true);
    await boot({ imports: ['A', 'B'].map((name) => defineModule(name, { providers: [Twice] })) });
    expect(log.warnings).toEqual([
      expect.stringMatching(/^Twice is in the collection "switched" 2 times, because A, B/),
    ]);
  });
});
