// Dependencies win over Nest's shutdown hooks, wherever one order is safe for all.
import { beforeEach, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { formatPlan, Phases } from 'nestjs-ordered-lifecycle';
import { type AppSpec, boot, defineModule } from '../../support/apps.js';
import { dropCleanups } from '../../support/cleanup.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { NEST_MAJOR } from '../../support/nest-version.js';

const DESTROY = 'onModuleDestroy';
const BEFORE = 'beforeApplicationShutdown';
const LAST = 'onApplicationShutdown';
const journal = new Journal();

beforeEach(() => void journal.take());

function hooked(name: string, hooks: string[], inject: unknown[] = []) {
  const note = (hook: string) => (signal?: string) =>
    void journal.calls.push([name, hook, signal].filter(Boolean).join(' '));
  return defineClass(name, {
    inject,
    methods: Object.fromEntries(hooks.map((hook) => [hook, note(hook)])),
  });
}

function asModule(type: any, providers: any[]) {
  Reflect.deleteMetadata('__injectable__', type);
  Module({ providers })(type);
}

async function closeCalls(spec: AppSpec | any[], signal?: string) {
  const app = await boot(spec);
  journal.take();
  await (app.close as (signal?: string) => Promise<void>)(signal);
  return journal.take();
}

it.each([0, -1000])(
  'a component in phase %i stops before a client that it injects closes',
  async (phase) => {
    const Prisma = hooked('Prisma', [DESTROY]);
    const Repository = defineClass('Repository', { inject: [Prisma] });
    const Cache = journal.component('Cache', phase, { inject: [Repository] });
    const providers = [
      Prisma,
      Repository,
      Cache,
      journal.component('User', 5, { inject: [Cache] }),
    ];
    expect(await closeCalls([...providers, journal.component('Other', 0)])).toEqual([
      'stop User',
      'stop Cache',
      `Prisma ${DESTROY}`,
      'stop Other',
    ]);
    expect(log.warnings).toEqual([]);
  },
);

it.each([DESTROY, BEFORE, LAST])(
  'it keeps its place and the warning if an %s depends on it',
  async (hook) => {
    const Prisma = hooked('Prisma', [DESTROY]);
    const Cache = journal.component('Cache', -1000, { inject: [Prisma] });
    const calls = await closeCalls([Prisma, Cache, hooked('Flusher', [hook], [Cache])]);
    expect(calls.at(-1)).toBe('stop Cache');
    expect(log.warnings).toEqual([expect.stringMatching(/^Cache .* depends on Prisma/)]);
  },
);

it.each([0, 999, -1000])(
  'a component in phase %i stays up for all hooks of a provider that injects it',
  async (phase) => {
    const Db = journal.component('Db', phase);
    const providers = [
      hooked('TypeOrm', [LAST]),
      Db,
      hooked('Buffer', [DESTROY, BEFORE, LAST], [Db]),
    ];
    expect(await closeCalls(providers, 'SIGTERM')).toEqual([
      `Buffer ${DESTROY}`,
      `Buffer ${BEFORE} SIGTERM`,
      `Buffer ${LAST} SIGTERM`,
      'stop Db',
      `TypeOrm ${LAST} SIGTERM`,
    ]);
    expect(log.warnings).toEqual([]);
  },
);

it('the hooks that come ahead keep the order that they have on plain Nest', async () => {
  const Db = journal.component('Db', -1000);
  const data = { module: defineModule('Data', {}), global: true, providers: [Db], exports: [Db] };
  const inModule = (name: string, imports: any[] = []) =>
    defineModule(`${name}Module`, { imports, providers: [hooked(name, [LAST], [Db])] });
  const imports = [data, inModule('A', [inModule('Inner')]), inModule('B')];
  const plain = await Test.createTestingModule({ imports }).compile();
  await (await plain.init()).close();
  const onPlainNest = journal.take();
  expect(onPlainNest).toHaveLength(3);
  expect(await closeCalls({ imports })).toEqual([...onPlainNest, 'stop Db']);
});

it("a module class's hook stays in its place, as TypeORM's does with forRootAsync()", async () => {
  const Vault = journal.component('Vault', -1000);
  const Core = hooked('TypeOrmCoreModule', [LAST], [Vault]);
  asModule(Core, [Vault]);
  expect(await closeCalls({ imports: [Core] })).toEqual([
    'stop Vault',
    `TypeOrmCoreModule ${LAST}`,
  ]);
  expect(log.warnings).toEqual([expect.stringMatching(/^TypeOrmCoreModule .* depends on Vault/)]);
});

it('a hook stays in its place if a running component depends on its provider', async () => {
  const Vault = journal.component('Vault', -1000);
  const Pool = hooked('Pool', [LAST], [Vault]);
  const providers = [Vault, Pool, journal.component('Migrations', -1000, { inject: [Pool] })];
  expect(await closeCalls(providers)).toEqual(['stop Migrations', 'stop Vault', `Pool ${LAST}`]);
});

it('a hook stays in its place if a later hook depends on its provider', async () => {
  const Db = journal.component('Db', -1000);
  const Buffer = hooked('Buffer', [LAST], [Db]);
  const Root = hooked('Root', [LAST], [Buffer]);
  asModule(Root, [Db, Buffer]);
  expect(await closeCalls({ imports: [Root] })).toEqual([
    'stop Db',
    `Buffer ${LAST}`,
    `Root ${LAST}`,
  ]);
});

it('Nest deals with the error of a hook that came ahead, which is called once', async () => {
  const Db = journal.component('Db', -1000);
  const fail = () => Promise.reject(new Error(`call ${journal.calls.push('flush')}`));
  const app = await boot([Db, defineClass('Buffer', { inject: [Db], methods: { [LAST]: fail } })]);
  journal.take();
  dropCleanups();
  const error = await app.close().catch(({ message }) => message);
  expect([journal.calls, error]).toEqual([
    ['flush', 'stop Db'],
    NEST_MAJOR < 12 ? 'call 1' : undefined,
  ]);
});

it.each(['onModuleDestroy', 'beforeApplicationShutdown'] as const)(
  'stopOn: %s moves nothing',
  async (stopOn) => {
    const Prisma = hooked('Prisma', [DESTROY]);
    const Db = journal.component('Db', -1000, { inject: [Prisma] });
    const providers = [Prisma, Db, hooked('Buffer', [LAST], [Db])];
    expect(await closeCalls({ providers, options: { stopOn } })).toEqual([
      `Prisma ${DESTROY}`,
      'stop Db',
      `Buffer ${LAST}`,
    ]);
  },
);

it('the plan shows both moves', async () => {
  const Prisma = hooked('Prisma', [DESTROY]);
  const Metrics = journal.component('Metrics', Phases.DEFAULT);
  const Cache = journal.component('Cache', Phases.INFRASTRUCTURE, { inject: [Prisma] });
  const { processor } = await boot([
    Prisma,
    Metrics,
    Cache,
    hooked('Reporter', [BEFORE], [Metrics]),
  ]);
  const plan = processor.plan();
  expect(plan.stop).toMatchObject([
    { phase: -1000, before: DESTROY, components: [{ name: 'Cache' }] },
    { phase: 0, after: BEFORE, components: [{ name: 'Metrics' }] },
  ]);
  expect(formatPlan(plan)).toMatch(/stopped early, before every onModuleDestroy/);
});
