import { beforeEach, describe, expect, it } from '@jest/globals';
import {
  Catch,
  Controller,
  Injectable,
  type Provider,
  Scope,
  type Type,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import {
  APP_FILTER,
  APP_GUARD,
  type ContextId,
  ContextIdFactory,
  NestFactory,
  REQUEST,
} from '@nestjs/core';
import fc from 'fast-check';
import {
  CollectionOrder,
  formatPlan,
  LifecycleProcessor,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import {
  boot,
  closeAfterTest,
  compile,
  defineModule,
  expectError,
  loadLazily,
} from '../../support/apps.js';
import { onCleanup, runCleanups } from '../../support/cleanup.js';
import { defineClass, Journal } from '../../support/components.js';
import { createHttpApp, type HttpAppSpec, listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import {
  appWith,
  calls,
  enhancer,
  ENHANCER_METHODS,
  FORMS,
  FORMS_THAT_NEST_SKIPS,
  pathFor,
  register,
  Routes,
  run,
  scopeOf,
  subclass,
  SUPPLIES,
  TOKENS,
  USE_GLOBAL,
} from './enhancers.js';

beforeEach(() => void (calls.length = 0));

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(TOKENS)('%s', (token) => {
    it.each(Object.keys(SUPPLIES))('is ordered with %s, as the plan says', async (supply) => {
      const types = [
        enhancer('Last', token, 5),
        enhancer('First', token, -5),
        enhancer('Plain', token),
      ];
      const isFilter = token === APP_FILTER;
      const result = await run({ platform, imports: register(token, types, supply) }, token);
      const planned = ['First', 'Plain', 'Last'];
      expect([result, log.warnings]).toEqual([
        { called: isFilter ? ['First'] : planned, planned },
        [],
      ]);
    });
  });
});

it.each([
  [APP_GUARD, ['A', 'B']],
  [APP_FILTER, ['B']],
])(
  'ties of %s keep the order of Nest, and with nothing declared the plan has no list',
  async (token, called) => {
    const imports = (order?: number) =>
      register(token, [enhancer('A', token, order), enhancer('B', token)]);
    expect(await run({ imports: imports() }, token)).toEqual({ called, planned: undefined });
    expect((await run({ imports: imports(0) }, token)).called).toEqual(called);
  },
);

it('each guard runs exactly once, whatever is declared', async () => {
  const spec = fc.record({
    order: fc.option(fc.integer({ min: -2, max: 2 })),
    before: fc.option(fc.nat()),
    supply: fc.constantFrom(...Object.keys(SUPPLIES), 'by hand', 'scoped'),
  });
  const property = fc.asyncProperty(
    fc.array(spec, { minLength: 1, maxLength: 6 }),
    async (specs) => {
      const types: Type[] = [];
      specs.forEach(({ order, before, supply }, index) => {
        const options =
          order === null
            ? undefined
            : { order, before: before === null || index === 0 ? [] : [types[before % index]] };
        types.push(
          enhancer(
            `G${index}`,
            APP_GUARD,
            options,
            supply === 'scoped' ? Scope.REQUEST : Scope.DEFAULT,
          ),
        );
      });
      const isByHand = (_: unknown, index: number) => specs[index].supply === 'by hand';
      const imports = specs.flatMap(({ supply }, index) =>
        supply === 'by hand'
          ? []
          : register(APP_GUARD, [types[index]], supply === 'scoped' ? 'useClass' : supply),
      );
      const prepare = (app: any) =>
        app.useGlobalGuards(...types.filter(isByHand).map((type) => new type()));
      const { called, planned = called } = await run({
        imports,
        prepare,
        options: { drainHttp: false },
      });
      expect([planned, [...called].sort()]).toEqual([called, types.map(({ name }) => name)]);
    },
  );
  await fc.assert(property.afterEach(runCleanups), { seed: 21, numRuns: 60 });
});

it('a guard that cannot be decorated is ordered by its token', async () => {
  const [Theirs, Ours] = [enhancer('Theirs', APP_GUARD), enhancer('Ours', APP_GUARD)];
  const providers = [provideCollectionMember(Theirs, { collection: APP_GUARD, order: -1 })];
  expect(
    (await run({ imports: register(APP_GUARD, [Ours, Theirs], 'useExisting'), providers })).called,
  ).toEqual(['Theirs', 'Ours']);
});

it.each([
  ['overrideProvider', 'useExisting'],
  ['overrideGuard', 'useExisting'],
  ['overrideGuard', 'useClass'],
])(
  'a guard keeps its place with %s(), where it is registered with %s',
  async (override, supply) => {
    const Auth = enhancer('Auth', APP_GUARD, -1);
    const useValue = { canActivate: () => calls.push('Auth') };
    const module = await compile({
      imports: register(APP_GUARD, [enhancer('Roles', APP_GUARD), Auth], supply),
      controllers: [Routes],
      override: (builder: any) => builder[override](Auth).useValue(useValue),
    });
    expect(formatPlan(module.get(LifecycleProcessor).plan())).toMatch(
      /Collection "APP_GUARD"\n {2}1\. Auth/,
    );
    const app = module.createNestApplication({ logger: log });
    closeAfterTest(app);
    await fetch(await app.listen(0, '127.0.0.1').then(() => app.getUrl()), {
      headers: { connection: 'close' },
    });
    expect([calls, log.warnings]).toEqual([['Auth', 'Roles'], []]);
  },
);

describe('a mistake is reported:', () => {
  it('when', async () => {
    const imports = register(APP_GUARD, [enhancer('Auth', APP_GUARD, { when: () => false })]);
    await expectError(createHttpApp({ imports }), 'INVALID_ARGUMENT', 'Auth', 'never switches');
  });

  it('a cycle', async () => {
    const imports = register(APP_GUARD, [
      enhancer('A', APP_GUARD, { before: ['B'] }),
      enhancer('B', APP_GUARD, { before: ['A'] }),
    ]);
    await expectError(createHttpApp({ imports }), 'CONSTRAINT_CYCLE', 'A (AModule)');
  });

  it('a token that no module provides', async () => {
    const providers = [provideCollectionMember('nobody', { collection: APP_GUARD })];
    await expectError(createHttpApp({ providers }), 'UNKNOWN_TOKEN', 'nobody');
  });

  it('two orders for one guard', async () => {
    const Vendor = enhancer('Vendor', APP_GUARD);
    const providers = [1, 2].map((order) =>
      provideCollectionMember(Vendor, { collection: APP_GUARD, order }),
    );
    const imports = register(APP_GUARD, [Vendor]);
    await expectError(createHttpApp({ imports, providers }), 'INVALID_ARGUMENT', 'orders 1 and 2');
  });

  it('a cycle through a guard of useGlobalGuards()', async () => {
    const imports = register(APP_GUARD, [enhancer('A', APP_GUARD, { before: ['B'] })]);
    const B = enhancer('B', APP_GUARD, { before: ['A'] });
    const prepare = (app: any) => app.useGlobalGuards(new B());
    await expectError(listen({ imports, prepare, controllers: [Routes] }), 'CONSTRAINT_CYCLE');
  });

  it('a cycle that shows only in a request, which then does not reach its handler', async () => {
    const imports = [
      ...register(APP_GUARD, [enhancer('A', APP_GUARD, { before: ['B'] })]),
      ...register(APP_GUARD, [enhancer('B', APP_GUARD, { before: ['A'] })], 'scoped factory'),
    ];
    const { get } = await listen({ imports, controllers: [Routes] });
    expect([(await get('/')).status, calls]).toEqual([500, []]);
  });

  it.each([
    ['Auht', 'Did you mean "Auth"?'],
    ['Throttler', 'Register it'],
  ])('the target %s, which matches no global guard', async (target, advice) => {
    const types = [enhancer('Roles', APP_GUARD, { after: [target] }), enhancer('Auth', APP_GUARD)];
    await run({ imports: register(APP_GUARD, types) });
    expect(log.warnings).toEqual([
      expect.stringContaining(`Roles (RolesModule) names "${target}"`),
    ]);
    expect(log.warnings[0]).toContain(advice);
  });

  it('such a target beside a request-scoped factory, once, at the first request', async () => {
    const types = [
      enhancer('Roles', APP_GUARD, { after: ['Auth', 'Gone'] }),
      enhancer('Auth', APP_GUARD),
    ];
    const imports = [
      ...register(APP_GUARD, [types[0]]),
      ...register(APP_GUARD, [types[1]], 'scoped factory'),
    ];
    const { get, processor } = await listen({ imports, controllers: [Routes] });
    expect(log.warnings).toEqual([]);
    expect(formatPlan(processor.plan())).toContain('looked up for each request: Auth, Gone');
    await get('/');
    await get('/');
    expect(log.warnings).toEqual([expect.stringContaining('names "Gone"')]);
  });

  it('an order in a lazily loaded module', async () => {
    const app = await boot([]);
    await loadLazily(app, register(APP_GUARD, [enhancer('Late', APP_GUARD, 1)])[0]);
    expect(log.warnings).toEqual([expect.stringMatching(/^Late .* in a lazily loaded module/)]);
  });
});

describe.each(TOKENS)('a class with an order for %s that is not registered', (token) => {
  const Lost = enhancer('Lost', token, 1);
  const Vendor = enhancer('Vendor', token);
  const Bound = defineClass('Bound', { decorators: [Controller('other'), UseGuards(Lost)] });

  it.each<[string, HttpAppSpec, string]>([
    ['as a provider', { providers: [Lost] }, 'Lost'],
    ['on a route', { controllers: [Bound] }, 'Lost'],
    ['from a factory', { providers: [{ provide: 'made', useFactory: () => new Lost() }] }, 'Lost'],
    [
      'in provideCollectionMember()',
      { providers: [provideCollectionMember(Vendor, { collection: token, order: 1 })] },
      'Vendor',
    ],
  ])('fails listen() before anything starts: %s', async (_, spec, name) => {
    const journal = new Journal();
    const providers = [...(spec.providers ?? []), journal.component('Db', 0)];
    const app = await createHttpApp({ ...spec, providers });
    await expectError(
      app.listen(0, '127.0.0.1'),
      'INVALID_TARGET',
      `${name} (AppModule)`,
      `{ provide: ${token}, useClass: ${name} }`,
    );
    expect([app.getHttpServer().listening, journal.calls]).toEqual([false, []]);
  });

  it('gets a warning from init(), and fails a later listen()', async () => {
    const app = await (await createHttpApp({ providers: [Lost] })).init();
    expect(log.warnings).toEqual([expect.stringMatching(/^Lost .* no module registers it/)]);
    await expectError(app.listen(0, '127.0.0.1'), 'INVALID_TARGET', 'Lost');
    expect(app.getHttpServer().listening).toBe(false);
  });

  it('fails listen() if it was added after init(), when Nest has made its routes', async () => {
    const app: any = await (await createHttpApp({ controllers: [Routes] })).init();
    app[USE_GLOBAL[token]](new Lost());
    await expectError(app.listen(0, '127.0.0.1'), 'INVALID_TARGET', 'Lost', 'before init()');
  });

  it('is no mistake if it only inherits the order, or if its subclass is registered', async () => {
    await run({ providers: [subclass('Heir', Lost)] }, token);
    await run({ providers: [Lost], imports: register(token, [subclass('Heir', Lost)]) }, token);
    expect(log.warnings).toEqual([]);
  });
});

describe.each(TOKENS)('the declared order of %s holds', (token) => {
  /** Registers the classes in both orders, and expects requests and the plan to follow the first. */
  async function expectOrder(entries: [Type, string][], providers: Provider[] = []) {
    const names = entries.map(([type]) => type.name);
    for (const registered of [entries, [...entries].reverse()]) {
      const spec = { ...appWith(token, registered), providers };
      expect([await run(spec, token), log.warnings]).toEqual([
        { called: token === APP_FILTER ? [names[0]] : names, planned: names },
        [],
      ]);
    }
  }

  it.each(FORMS)('between a singleton and one that is registered as: %s', async (form) => {
    await expectOrder([
      [enhancer('Auth', token, 1, scopeOf(form)), form],
      [enhancer('Ban', token, 2), 'useClass'],
    ]);
    await expectOrder([
      [enhancer('Auth', token, -1), 'useClass'],
      [enhancer('Ban', token, undefined, scopeOf(form)), form],
    ]);
  });

  it.each(FORMS)('for a target, or its subclass, that is registered as: %s', async (form) => {
    const Auth = enhancer('Auth', token, 5, scopeOf(form));
    for (const [type, target] of [
      [Auth, 'Auth'],
      [subclass('JwtAuth', Auth), 'Auth'],
      [subclass('JwtAuth', Auth), Auth],
    ] as const) {
      await expectOrder([
        [type, form],
        [enhancer('Roles', token, { after: [target] }), 'useClass'],
      ]);
    }
  });

  it.each(FORMS)(
    'from provideCollectionMember(), for a class that is registered as: %s',
    (form) => {
      const Vendor = enhancer('Vendor', token, undefined, scopeOf(form));
      return expectOrder(
        [
          [Vendor, form],
          [enhancer('Ours', token), 'useClass'],
        ],
        [provideCollectionMember(Vendor, { collection: token, order: -1 })],
      );
    },
  );

  it('where two members declare the same constraint', () =>
    expectOrder([
      [enhancer('C', token, { before: ['B'] }), 'useClass'],
      [enhancer('B', token, { after: ['C'] }), 'useClass'],
    ]));

  it('from getCollectionOrder(), which is asked for each request', async () => {
    const Scoped = defineClass('Scoped', {
      inject: [REQUEST],
      decorators: [Injectable({ scope: Scope.REQUEST }), Catch(), CollectionOrder(token)],
      methods: {
        ...ENHANCER_METHODS,
        getCollectionOrder(this: any) {
          return Number(this.injected[0].headers.order);
        },
      },
    });
    const imports = register(token, [Scoped, enhancer('Plain', token)]);
    const { get } = await listen({ imports, controllers: [Routes] });
    const first = [];
    for (const order of ['-1', '1', '-1']) {
      await get(pathFor(token), { headers: { order } });
      first.push(calls.splice(0)[0]);
    }
    expect(first).toEqual(['Scoped', 'Plain', 'Scoped']);
  });
});

it('a filter that a route has no instance of does not disturb the others', async () => {
  const types = [
    enhancer('Scoped', APP_FILTER, 1, Scope.REQUEST),
    enhancer('Second', APP_FILTER, 2),
    enhancer('Third', APP_FILTER, 3),
  ];
  const { get } = await listen({ imports: register(APP_FILTER, types), controllers: [Routes] });
  await get('/unknown');
  await get('/?fail=1');
  expect(calls).toEqual(['Second', 'Scoped']);
});

it('global guards still run before those of a route, and route filters before global ones', async () => {
  const Local = enhancer('Local', APP_GUARD);
  @Controller()
  @UseGuards(Local)
  @UseFilters(Local)
  class Guarded extends Routes {}
  const imports = [APP_GUARD, APP_FILTER].flatMap((token) =>
    register(token, [enhancer(token, token, token === APP_GUARD ? 9 : -9, Scope.REQUEST)]),
  );
  await (await listen({ imports, controllers: [Guarded] })).get('/?fail=1');
  expect(calls).toEqual([APP_GUARD, 'Local', 'Local']);
});

it('provideCollectionMember() finds a guard by a token that a factory or the app passes on', async () => {
  const Vendor = enhancer('Vendor', APP_GUARD);
  const Scoped = enhancer('Scoped', APP_GUARD);
  const { called } = await run({
    imports: register(APP_GUARD, [enhancer('Ours', APP_GUARD)]),
    providers: [
      { provide: 'vendor', useFactory: () => new Vendor() },
      { provide: 'scoped', scope: Scope.REQUEST, useFactory: () => new Scoped() },
      { provide: APP_GUARD, scope: Scope.REQUEST, inject: ['scoped'], useFactory: (it) => it },
      provideCollectionMember('vendor', { collection: APP_GUARD, order: -1 }),
      provideCollectionMember('scoped', { collection: APP_GUARD, order: -2 }),
    ],
    prepare: (app) => app.useGlobalGuards(app.get('vendor')),
  });
  expect([called, log.warnings]).toEqual([['Scoped', 'Vendor', 'Ours'], []]);
});

it('one mock for two guards takes the place of each, and a factory may return no guard', async () => {
  const [First, Third] = [enhancer('First', APP_GUARD, 1), enhancer('Third', APP_GUARD, 3)];
  const mock = { canActivate: () => calls.push('mock') };
  const module = await compile({
    imports: register(APP_GUARD, [Third, First, enhancer('Second', APP_GUARD, 2)], 'useExisting'),
    providers: [{ provide: APP_GUARD, useFactory: () => undefined }],
    controllers: [Routes],
    override: (builder) =>
      builder.overrideProvider(First).useValue(mock).overrideProvider(Third).useValue(mock),
  });
  const app = module.createNestApplication({ logger: log });
  closeAfterTest(app);
  await app.listen(0, '127.0.0.1');
  await fetch(await app.getUrl(), { headers: { connection: 'close' } });
  expect([calls, log.warnings]).toEqual([['mock', 'Second', 'mock'], []]);
});

it('a durable guard is ordered, also by its getCollectionOrder()', async () => {
  const tenant: ContextId = ContextIdFactory.create();
  ContextIdFactory.apply({ attach: (own) => (host) => (host.isTreeDurable ? tenant : own) });
  onCleanup(() => ContextIdFactory.apply(undefined as never));
  const Durable = enhancer('Durable', APP_GUARD, 9);
  Injectable({ scope: Scope.REQUEST, durable: true })(Durable);
  Durable.prototype.getCollectionOrder = () => -1;
  const imports = register(APP_GUARD, [enhancer('Plain', APP_GUARD), Durable]);
  expect((await run({ imports })).called).toEqual(['Durable', 'Plain']);
});

for (const form of FORMS_THAT_NEST_SKIPS) {
  it.each(TOKENS)(`an order for %s fails the boot where Nest skips the ${form}`, async (token) => {
    const imports = register(token, [enhancer('Auth', token, 1, scopeOf(form))], form);
    await expectError(run({ imports }), 'INVALID_TARGET', /^Auth .*(useClass: Auth|default scope)/);
  });
}

it("guards are ordered behind Nest's instanceDecorator", async () => {
  const types = FORMS.map((form, index) => enhancer(`G${index}`, APP_GUARD, -index, scopeOf(form)));
  const instanceDecorator = (each: any) => (Object(each) === each ? new Proxy(each, {}) : each);
  const spec = appWith(
    APP_GUARD,
    types.map((type, index) => [type, FORMS[index]]),
  );
  const names = types.map(({ name }) => name).reverse();
  expect([
    await run({ ...spec, appOptions: { instrument: { instanceDecorator } } as never }),
    log.warnings,
  ]).toEqual([{ called: names, planned: names }, []]);
});

it('an app without forRoot() in the same process keeps the order of Nest', async () => {
  const imports = register(APP_GUARD, [enhancer('B', APP_GUARD, 2), enhancer('A', APP_GUARD, 1)]);
  expect((await run({ imports })).called).toEqual(['A', 'B']);
  const Root = defineModule('Plain', { imports, controllers: [Routes] });
  const app = await NestFactory.create(Root, { logger: log });
  closeAfterTest(app);
  await app.listen(0, '127.0.0.1');
  await fetch(await app.getUrl(), { headers: { connection: 'close' } });
  expect(calls).toEqual(['B', 'A']);
});
