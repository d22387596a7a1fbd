import { beforeEach, describe, expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { formatPlan, Phases, provideLifecycle } from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, expectError, loadLazily } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';
import { never } from '../../support/time.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
] as const;
const BOTH = {
  phase: Phases.WORKERS,
  start: 'onModuleInit',
  stop: 'onApplicationShutdown',
} as const;
let journal: Journal;

beforeEach(() => {
  journal = new Journal();
});

const noting = (hooks: readonly string[] = [BOTH.start, BOTH.stop]) =>
  Object.fromEntries(
    hooks.map((hook) => [
      hook,
      (...args: unknown[]) => void journal.calls.push(`${hook}(${args})`),
    ]),
  );
const client = (hooks?: readonly string[], inject?: unknown[]) =>
  defineClass('Client', { inject, methods: noting(hooks) });
const db = (spec = {}) => journal.component('Db', Phases.INFRASTRUCTURE, spec);
const IN_ORDER = ['start Db', 'onModuleInit()', 'onApplicationShutdown(SIGTERM)', 'stop Db'];

async function live(spec: Parameters<typeof boot>[0]) {
  const app = await boot(spec);
  await (app.close as any)('SIGTERM');
  await app.close();
  return journal.take();
}

describe('a moved hook is called in its phase, once, and not by Nest', () => {
  it.each<[string, () => [any, object]]>([
    ['on a class', (type = client()) => [type, { providers: [type] }]],
    ['inherited', (type = class Special extends client() {}) => [type, { providers: [type] }]],
    ['on a value', () => ['client', { providers: [{ provide: 'client', useValue: noting() }] }]],
    [
      "on a module's class",
      (type = defineModule('Package', {})) => (
        Object.assign(type.prototype, noting()),
        [type, { imports: [type] }]
      ),
    ],
    [
      'on a value that two modules provide',
      (useValue = noting()) => [
        'a',
        {
          imports: ['a', 'b'].map((provide) =>
            defineModule(provide, { providers: [{ provide, useValue }] }),
          ),
        },
      ],
    ],
  ])('%s', async (_, define) => {
    const [token, { providers = [], imports }]: any = define();
    expect(
      await live({ imports, providers: [...providers, db(), provideLifecycle(token, BOTH)] }),
    ).toEqual(IN_ORDER);
  });

  it.each([undefined, 'onModuleDestroy', 'beforeApplicationShutdown'] as const)(
    'as a list, with stopOn: %s',
    async (stopOn) => {
      const Client = client(HOOKS);
      const moved = provideLifecycle(Client, {
        phase: 1,
        start: [HOOKS[0], HOOKS[1]],
        stop: [HOOKS[2], HOOKS[3], HOOKS[4]],
      });
      expect(
        (await live({ options: { stopOn }, providers: [Client, moved, db()] })).join(' '),
      ).toBe(
        'start Db onModuleInit() onApplicationBootstrap() onModuleDestroy() beforeApplicationShutdown(SIGTERM) onApplicationShutdown(SIGTERM) stop Db',
      );
    },
  );
});

it('the class, the instance and another app of the process are unchanged', async () => {
  const Client = client();
  const app = await boot([Client, db(), provideLifecycle(Client, BOTH)]);
  await (await (await Test.createTestingModule({ providers: [Client] }).compile()).init()).close();
  expect(journal.take().slice(2)).toEqual(['onModuleInit()', 'onApplicationShutdown()']);
  await app.close();
  expect([journal.calls, Object.getOwnPropertyNames(app.get(Client))]).toEqual([
    ['onApplicationShutdown()', 'stop Db'],
    ['injected'],
  ]);
});

it('a moved onModuleDestroy holds nothing back until its turn', async () => {
  const Worker = journal.component('Worker', 1000);
  const Client = client(['onModuleDestroy'], [Worker]);
  const Other = defineClass('Other', {
    methods: { onModuleDestroy: () => journal.calls.push('Nest') },
  });
  const moved = provideLifecycle(Client, { phase: 1000, stop: 'onModuleDestroy' });
  expect((await live([Worker, Client, Other, moved])).slice(1, 4)).toEqual([
    'onModuleDestroy()',
    'stop Worker',
    'Nest',
  ]);
});

it('stop(), pause(), checkpoint() and start() leave it alone', async () => {
  const Client = client();
  const { processor } = await boot([Client, provideLifecycle(Client, BOTH)]);
  await processor.pause().then(() => processor.resume());
  await processor.checkpoint(() => {});
  await processor.stop().then(() => processor.start());
  expect([journal.calls, processor.isRunning()]).toEqual([['onModuleInit()'], true]);
});

it.each([
  ['a stop alone is called at the close', { stop: BOTH.stop }, -2000, ['onApplicationShutdown()']],
  ['also if its phase had begun', { stop: BOTH.stop }, 2000, ['onApplicationShutdown()']],
  ['a start that never came gets no stop', BOTH, -2000, []],
  ['a start that came is rolled back', BOTH, 2000, ['onModuleInit()', 'onApplicationShutdown()']],
])('after a failed boot, %s', async (_, options, phase, calls) => {
  const Client = client(Object.values(options).filter((hook) => typeof hook === 'string'));
  const Broken = new Journal().component('Broken', phase, {
    start: () => Promise.reject(new Error('no')),
  });
  const app = await createHttpApp({
    providers: [Client, Broken, provideLifecycle(Client, options)],
  });
  await expectError(app.init(), 'START_FAILED');
  await app.close();
  expect(journal.calls).toEqual(calls);
});

it('a stop alone is called once in an app that never booted', async () => {
  const Client = client(['onModuleDestroy']);
  const providers = [Client, provideLifecycle(Client, { stop: 'onModuleDestroy' })];
  await (await compile({ options: { stopOn: 'beforeApplicationShutdown' }, providers })).close();
  expect(journal.calls).toEqual(['onModuleDestroy()']);
});

it.each([
  ['throws', () => Promise.reject(new Error('no')), 'errors'],
  ['hangs', never, 'warnings'],
] as const)(
  'one that %s is logged like a stop that does, and the rest goes on',
  async (_, onModuleDestroy, kind) => {
    const Client = defineClass('Client', { methods: { onModuleDestroy } });
    const providers = [Client, db(), provideLifecycle(Client, { stop: 'onModuleDestroy' })];
    expect(await live({ options: { timeoutPerShutdownPhase: 20 }, providers })).toEqual([
      'start Db',
      'stop Db',
    ]);
    expect(log[kind]).toEqual([expect.stringContaining('Client')]);
  },
);

it('the plan shows each', async () => {
  const Client = client();
  const plan = (await boot([Client, provideLifecycle(Client, BOTH)])).processor.plan();
  expect(formatPlan(plan)).toMatch(
    /Start.*Client .*: calls onModuleInit\(\).*Stop.*Client .*: calls onApplicationShutdown\(\)/s,
  );
  expect(formatPlan(plan, 'mermaid')).toMatch('calls onApplicationShutdown()');
});

it("a test's double may lack the hooks", async () => {
  const Client = client();
  const override = (builder: any) => builder.overrideProvider(Client).useValue({});
  expect(await live({ override, providers: [Client, provideLifecycle(Client, BOTH)] })).toEqual([]);
});

describe('a mistake is reported:', () => {
  it('a hook that the provider lacks', async () => {
    const Client = client(['onApplicationBootstrap', 'onModuleDestroy']);
    await expectError(
      boot([Client, provideLifecycle(Client, BOTH)]),
      'INVALID_COMPONENT',
      'no onModuleInit()',
      'It has: onApplicationBootstrap, onModuleDestroy',
    );
    expect(journal.calls).toEqual([]);
  });

  it('a frozen instance', async () => {
    const frozen = { provide: 'client', useValue: Object.freeze(noting()) };
    await expectError(
      boot([frozen, provideLifecycle('client', BOTH)]),
      'INVALID_COMPONENT',
      /client .* is frozen/,
    );
  });

  it.each([
    [{ start: 'onModuleDestroy' }, "start must be a function, or one or a list of 'onModuleInit'"],
    [{ stop: [] }, 'stop must be a function'],
    [{ start: 'onModuleInit', autoStartup: false }, 'Remove autoStartup'],
  ])('%j', async (options: any, message) => {
    await expectError(() => provideLifecycle('client', options), 'INVALID_ARGUMENT', message);
  });

  it('a moved start in a lazy module', async () => {
    const Client = client();
    await loadLazily(
      await boot([]),
      defineModule('Lazy', { providers: [Client, provideLifecycle(Client, BOTH)] }),
    );
    expect(log.warnings).toEqual([expect.stringContaining('only the boot calls a moved hook')]);
  });
});
