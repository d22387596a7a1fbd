// Random members in every form, scope and kind of declaration. What a request sees satisfies every
// declaration, and the boot fails only if the declarations contradict each other.
import { expect, it } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  Injectable,
  type Provider,
  Query,
  Scope,
  type Type,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import fc from 'fast-check';
import {
  CollectionOrder,
  OrderedCollection,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { runCleanups } from '../../support/cleanup.js';
import { defineClass, namesOf } from '../../support/components.js';
import { type HttpAppSpec, listen } from '../../support/http.js';
import { log } from '../../support/log.js';
import { appWith, calls, ENHANCER_METHODS, FORMS, scopeOf, subclass, TOKENS } from './enhancers.js';

const RUNS = Number(process.env.MODEL_RUNS ?? 40);

const constraint = fc.record({
  side: fc.constantFrom('before', 'after'),
  other: fc.nat(),
  namedBy: fc.constantFrom('class', 'name', 'key'),
});
const membersIn = (forms: string[]) =>
  fc.array(
    fc.record({
      form: fc.constantFrom(...forms),
      order: fc.integer({ min: -2, max: 2 }),
      orderFrom: fc.constantFrom('decorator', 'call', 'method'),
      keyFrom: fc.constantFrom('text', 'list', 'function'),
      isSubclass: fc.boolean(),
      constraint: fc.option(constraint, { freq: 2 }),
    }),
    { minLength: 2, maxLength: 5 },
  );
type Spec = ReturnType<typeof membersIn> extends fc.Arbitrary<(infer T)[]> ? T : never;

/** Returns the classes to register, and each pair of indexes of which the first has to come first. */
function declare(collection: string, specs: Spec[]) {
  const bases = specs.map(({ form, order, orderFrom }, index) =>
    defineClass(`Base${index}`, {
      decorators: [Injectable({ scope: scopeOf(form) })],
      methods: {
        ...ENHANCER_METHODS,
        ...(orderFrom === 'method' && { getCollectionOrder: () => order }),
      },
    }),
  );
  const pairs: number[][] = [];
  const types = specs.map(({ order, orderFrom, keyFrom, isSubclass, constraint }, index) => {
    const key = `key${index}`;
    const options = {
      collection,
      order: orderFrom === 'decorator' ? order : 9,
      key: { text: key, list: [`alias${index}`, key], function: () => key }[keyFrom],
    };
    if (constraint) {
      const other = (index + 1 + (constraint.other % (specs.length - 1))) % specs.length;
      const names = { class: bases[other], name: `Base${other}`, key: `key${other}` };
      Object.assign(options, { [constraint.side]: [names[constraint.namedBy]] });
      pairs.push(constraint.side === 'before' ? [index, other] : [other, index]);
    }
    CollectionOrder(options)(bases[index]);
    return isSubclass ? subclass(`Sub${index}`, bases[index]) : bases[index];
  });
  const callsFor = (tokenOf: (index: number) => any) =>
    specs.flatMap(({ order, orderFrom }, index) =>
      orderFrom === 'call' ? provideCollectionMember(tokenOf(index), { collection, order }) : [],
    );
  return { types, pairs, callsFor };
}

function hasCycle(pairs: number[][]): boolean {
  const blocked = pairs.filter(([first]) => pairs.some(([, second]) => second === first));
  return blocked.length === pairs.length ? pairs.length > 0 : hasCycle(blocked);
}

type Get = Awaited<ReturnType<typeof listen>>['get'];

async function check(
  specs: Spec[],
  pairs: number[][],
  app: HttpAppSpec,
  observe: (get: Get) => Promise<string[]>,
) {
  log.clear();
  calls.length = 0;
  const web = await listen(app).catch((error) => {
    if (error.code !== 'CONSTRAINT_CYCLE') throw error;
  });
  if (hasCycle(pairs)) {
    // A class or a key that only a request reveals cannot fail the boot. It fails the request.
    if (!web) return;
    expect(specs.some(({ form }) => scopeOf(form) !== Scope.DEFAULT)).toBe(true);
    expect([(await web.get('/')).status, calls]).toEqual([500, []]);
    return;
  }
  const seen = (await observe(web!.get)).map((name) => Number(name.replace(/\D/g, '')));
  expect([...seen].sort()).toEqual([...specs.keys()]);
  expect(pairs.filter(([first, second]) => seen.indexOf(first) > seen.indexOf(second))).toEqual([]);
  const numbers = seen
    .filter((index) => !pairs.flat().includes(index))
    .map((index) => specs[index].order);
  expect([numbers, log.warnings]).toEqual([[...numbers].sort((a, b) => a - b), []]);
}

it.each(TOKENS)(
  'a request runs the %s in an order that satisfies every declaration',
  async (token) => {
    // Only one filter runs for an error. So there is an error for each pair of filters, which only
    // those two catch, and the winners give the whole order.
    const errors = Array.from({ length: 25 }, () => class extends Error {});
    @Controller()
    class Routes {
      @Get()
      get(@Query('error') error?: string) {
        if (error) throw new errors[Number(error)]();
      }
    }
    const pairIds = (index: number, count: number) =>
      [...Array(count).keys()]
        .filter((other) => other !== index)
        .map((other) => Math.min(index, other) * 5 + Math.max(index, other));

    const property = fc.asyncProperty(membersIn(FORMS), async (specs) => {
      const { types, pairs, callsFor } = declare(token, specs);
      types.forEach((type, index) =>
        Catch(...pairIds(index, types.length).map((id) => errors[id]))(type),
      );
      const app = appWith(
        token,
        types.map((type, index) => [type, specs[index].form]),
      );
      const providers = callsFor((index) => types[index]);
      await check(specs, pairs, { ...app, providers, controllers: [Routes] }, async (get) => {
        if (token !== APP_FILTER) return get('/').then(() => calls);
        const ids = new Set(types.flatMap((_, index) => pairIds(index, types.length)));
        for (const id of ids) await get(`/?error=${id}`);
        const wins = (name: string) => calls.filter((winner) => winner === name).length;
        const names = types.map(({ name }) => name).sort((a, b) => wins(b) - wins(a));
        expect(names.map(wins)).toEqual([...names.keys()].reverse());
        return names;
      });
    });
    await fc.assert(property.afterEach(runCleanups), { seed: 33, numRuns: RUNS });
  },
);

const MEMBER_FORMS: Record<string, (provide: string, type: Type) => Provider> = {
  class: (provide, useClass) => ({ provide, useClass }),
  value: (provide, type) => ({ provide, useValue: new type() }),
  promise: (provide, type) => ({ provide, useValue: Promise.resolve(new type()) }),
  factory: (provide, type) => ({ provide, useFactory: async () => new type() }),
  'scoped class': (provide, useClass) => ({ provide, useClass }),
  'scoped factory': (provide, type) => ({
    provide,
    scope: Scope.REQUEST,
    useFactory: () => new type(),
  }),
  'transient class': (provide, useClass) => ({ provide, useClass }),
};

it('a request sees a list in an order that satisfies every declaration', async () => {
  const collection = 'random';
  @Controller()
  class Routes {
    constructor(@OrderedCollection(collection) readonly list: unknown[]) {}
    @Get()
    get() {
      return namesOf(this.list);
    }
  }
  const property = fc.asyncProperty(membersIn(Object.keys(MEMBER_FORMS)), async (specs) => {
    const { types, pairs, callsFor } = declare(collection, specs);
    const providers = specs.flatMap(({ form }, index) => [
      MEMBER_FORMS[form](`token${index}`, types[index]),
      ...(/factory|promise/.test(form)
        ? [provideCollectionMember(`token${index}`, { collection })]
        : []),
    ]);
    providers.push(...callsFor((index) => `token${index}`));
    await check(specs, pairs, { providers, controllers: [Routes] }, async (get) =>
      JSON.parse((await get('/')).body),
    );
  });
  await fc.assert(property.afterEach(runCleanups), { seed: 33, numRuns: RUNS });
});
