import { beforeEach, describe, expect, it } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  Injectable,
  Query,
  Scope,
  type Type,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import fc from 'fast-check';
import {
  CollectionOrder,
  formatPlan,
  LifecycleProcessor,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { closeAfterTest, compile, defineModule, expectError } from '../../support/apps.js';
import { runCleanups } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { createHttpApp, type HttpAppSpec, listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';

let calls: string[];
beforeEach(() => void (calls = []));

@Controller()
class Routes {
  @Get()
  get(@Query('fail') fail: string) {
    if (fail) throw new Error('no');
  }
}

/** It is a guard, an interceptor, a pipe and a filter in one. */
function enhancer(name: string, token: string, order?: number | object, scope = Scope.DEFAULT) {
  const note = <T>(result: T) => (calls.push(name), result);
  const methods = {
    canActivate: () => note(true),
    intercept: (_: unknown, next: any) => note(next).handle(),
    transform: (value: unknown) => note(value),
    catch: (_: unknown, host: any) => note(host).switchToHttp().getResponse().status(500).send(),
  };
  const declared =
    order === undefined
      ? []
      : [
          CollectionOrder({
            collection: token,
            ...(typeof order === 'number' ? { order } : order),
          }),
        ];
  return defineClass(name, { methods, decorators: [Injectable({ scope }), Catch(), ...declared] });
}

const SUPPLIES: Record<string, (provide: string, type: Type) => any[]> = {
  useClass: (provide, useClass) => [{ provide, useClass }],
  useExisting: (provide, useExisting) => [useExisting, { provide, useExisting }],
  useValue: (provide, type) => [{ provide, useValue: new type() }],
  useFactory: (provide, type) => [{ provide, useFactory: async () => new type() }],
};
const register = (token: string, types: Type[], supply = 'useClass') =>
  types.map((type) =>
    defineModule(`${type.name}Module`, { providers: SUPPLIES[supply](token, type) }),
  );

async function run(spec: HttpAppSpec, path = '/') {
  const { get, processor } = await listen({ controllers: [Routes], ...spec });
  await get(path);
  const planned = processor.plan().collections[0]?.members.map(({ name }) => name);
  return { called: calls.splice(0), planned };
}

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each([APP_GUARD, APP_INTERCEPTOR, APP_PIPE, APP_FILTER])('%s', (token) => {
    it.each(Object.keys(SUPPLIES))('is ordered with %s, as the plan says', async (supply) => {
      const types = [
        enhancer('Last', token, 5),
        enhancer('First', token, -5),
        enhancer('Plain', token),
      ];
      const isFilter = token === APP_FILTER;
      const result = await run(
        { platform, imports: register(token, types, supply) },
        isFilter ? '/?fail=1' : '/',
      );
      const planned = ['First', 'Plain', 'Last'];
      expect([result, log.warnings]).toEqual([
        { called: isFilter ? ['First'] : planned, planned },
        [],
      ]);
    });
  });
});

it.each([
  [APP_GUARD, '/', ['A', 'B']],
  [APP_FILTER, '/?fail=1', ['B']],
])(
  'ties of %s keep the order of Nest, and with nothing declared the plan has no list',
  async (token, path, called) => {
    const imports = (order?: number) =>
      register(token, [enhancer('A', token, order), enhancer('B', token)]);
    expect(await run({ imports: imports() }, path)).toEqual({ called, planned: undefined });
    expect((await run({ imports: imports(0) }, path)).called).toEqual(called);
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

it('a guard that cannot be decorated is enrolled by its token', async () => {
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

  it('a class that is not registered, and that is not switched on by it', async () => {
    const [Provided, Bound] = ['Provided', 'Bound'].map((name) => enhancer(name, APP_GUARD, 1));
    const Other = defineClass('Other', { decorators: [Controller('other'), UseGuards(Bound)] });
    expect((await run({ providers: [Provided], controllers: [Routes, Other] })).called).toEqual([]);
    expect(log.warnings).toEqual(
      ['Provided', 'Bound'].map((name) =>
        expect.stringMatching(`^${name} .* no module registers it`),
      ),
    );
  });

  it('an order that request scope or useGlobalGuards() defeats', async () => {
    const types = [enhancer('Scoped', APP_GUARD, -1, Scope.REQUEST), enhancer('Plain', APP_GUARD)];
    expect((await run({ imports: register(APP_GUARD, types) })).called).toEqual([
      'Plain',
      'Scoped',
    ]);
    const prepare = (app: any) => app.useGlobalGuards(new (enhancer('Manual', APP_GUARD))());
    await run({ imports: register(APP_GUARD, [enhancer('Late', APP_GUARD, 1)]), prepare });
    expect(log.warnings).toEqual([
      expect.stringMatching(/puts Scoped .* before Plain/),
      expect.stringMatching(/puts Manual .* before Late/),
    ]);
  });
});
