import { expect, it } from '@jest/globals';
import { Controller, Global, Injectable, Scope, type Type, UseGuards } from '@nestjs/common';
import { NestApplicationContext } from '@nestjs/core';
import fc from 'fast-check';
import { formatPlan, Phases, provideLifecycle } from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, loadLazily } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
const KINDS = [
  'provider',
  'provider',
  'component',
  'transient',
  'request',
  'controller',
  'guard',
  'twice',
  'alias',
  'borrowed',
];

const hooksArbitrary = fc.subarray(HOOKS);
const modulesArbitrary = fc.array(
  fc.record({
    hooks: hooksArbitrary,
    isGlobal: fc.nat(4).map((number) => number === 0),
    imports: fc.array(fc.nat(), { maxLength: 2 }),
    classes: fc.array(
      fc.record({
        kind: fc.constantFrom(...KINDS),
        hooks: hooksArbitrary,
        phase: fc.constantFrom(-1000, 0, 1000, 2000),
        injects: fc.array(fc.nat(), { maxLength: 2 }),
      }),
      { maxLength: 5 },
    ),
  }),
  { minLength: 1, maxLength: 4 },
);
type Modules = typeof modulesArbitrary extends fc.Arbitrary<infer Value> ? Value : never;

const hooked = (journal: Journal, name: string, hooks: string[]) =>
  Object.fromEntries(hooks.map((hook) => [hook, () => void journal.calls.push(`${hook} ${name}`)]));

function defineModules(journal: Journal, specs: Modules) {
  const modules: { type: Type; exports: Type[] }[] = [];
  specs.forEach((spec, at) => {
    const imported = at > 0 ? [...new Set(spec.imports.map((pick) => modules[pick % at]))] : [];
    const visible = imported.flatMap(({ exports }) => exports);
    const [providers, controllers, exports]: [any[], Type[], Type[]] = [[], [], []];
    spec.classes.forEach(({ kind, hooks, phase, injects }, index) => {
      const name = `M${at}C${index}`;
      const choices = [...visible, ...exports];
      const inject =
        choices.length > 0 ? injects.map((pick) => choices[pick % choices.length]) : [];
      if (kind === 'borrowed' && inject.length > 0) {
        const provide = `${inject[0].name} for ${name}`;
        return void providers.push({ provide, inject, useFactory: (same: unknown) => same });
      }
      const own = { inject, methods: hooked(journal, name, hooks) };
      const type =
        kind === 'component' ? journal.component(name, phase, own) : defineClass(name, own);
      if (kind === 'transient') Injectable({ scope: Scope.TRANSIENT })(type);
      if (kind === 'request') Injectable({ scope: Scope.REQUEST })(type);
      if (kind === 'controller' || kind === 'guard') {
        const controller = kind === 'guard' ? defineClass(`${name}Routes`) : type;
        if (kind === 'guard') {
          UseGuards(Object.assign(type.prototype, { canActivate() {} }).constructor)(controller);
        }
        Controller()(controller);
        return void controllers.push(controller);
      }
      providers.push(type);
      if (kind !== 'request') exports.push(type);
      if (kind === 'alias') providers.push({ provide: `${name} alias`, useExisting: type });
      if (kind === 'twice') {
        providers.push({
          provide: `${name} again`,
          inject: [type],
          useFactory: (same: unknown) => same,
        });
      }
    });
    const imports = imported.map(({ type }) => type);
    const type = defineModule(`M${at}`, { imports, providers, controllers, exports });
    Object.assign(type.prototype, hooked(journal, `M${at}`, spec.hooks));
    if (spec.isGlobal) Global()(type);
    modules.push({ type, exports });
  });
  return modules.map(({ type }) => type);
}

/** The steps of the sections "Start" and "Stop", as a journal would have them. */
function stepsOf(text: string) {
  const steps: string[] = [];
  let [section, heading] = ['', ''];
  for (const line of text.split('\n')) {
    if (/^\S/.test(line)) section = line.toLowerCase();
    else if (/^ {2}\S/.test(line)) heading = line.trim();
    else {
      steps.push(
        `${heading.endsWith('()') && !heading.startsWith('phase') ? heading.slice(0, -2) : section} ${line.trim().split(' ')[0]}`,
      );
    }
  }
  return steps;
}

it('the plan has every hook, start and stop in the order of the real calls', async () => {
  const stopOnArbitrary = fc.constantFrom(
    undefined,
    undefined,
    'onModuleDestroy',
    'beforeApplicationShutdown',
  );
  await fc.assert(
    fc.asyncProperty(modulesArbitrary, stopOnArbitrary, async (specs, stopOn) => {
      const journal = new Journal();
      const app = await compile({ imports: defineModules(journal, specs), options: { stopOn } });
      const plan = app.processor.plan();
      await app.init();
      await app.close();

      const hooks = plan.hooks?.map(({ hook, name }) => `${hook} ${name.split(' ')[0]}`) ?? [];
      expect(hooks).toEqual(journal.calls.filter((call) => !/^(start|stop) /.test(call)));
      expect(stepsOf(formatPlan(plan))).toEqual(journal.calls);
    }),
    { seed: 8, numRuns: Number(process.env.MODEL_RUNS ?? 120) },
  );
});

it("lists a hook as plain data, and leaves out the library's own", async () => {
  const journal = new Journal();
  const Prisma = defineClass('Prisma', {
    methods: hooked(journal, 'Prisma', ['onModuleInit', 'onModuleDestroy']),
  });
  const plan = (await compile([Prisma])).processor.plan();
  expect(plan.hooks).toEqual([
    { hook: 'onModuleInit', name: 'Prisma', module: 'RootTestModule' },
    { hook: 'onModuleDestroy', name: 'Prisma', module: 'RootTestModule' },
  ]);
  expect(formatPlan(plan)).toBe(
    'Start\n  onModuleInit()\n    Prisma (RootTestModule)\nStop\n  onModuleDestroy()\n    Prisma (RootTestModule)',
  );
  expect(journal.calls).toEqual([]);
  expect((await compile([journal.component('Db', 0)])).processor.plan()).not.toHaveProperty(
    'hooks',
  );
});

it('shows a moved hook only with its component', async () => {
  const Boss = defineClass('Boss', {
    methods: hooked(new Journal(), 'Boss', ['onModuleInit', 'onApplicationShutdown']),
  });
  const moved = provideLifecycle(Boss, { phase: Phases.WORKERS, stop: 'onApplicationShutdown' });
  const plan = (await compile([Boss, moved])).processor.plan();
  expect(plan.hooks).toMatchObject([{ hook: 'onModuleInit' }]);
  expect(formatPlan(plan)).toMatch(/phase 1000\n {4}Boss .*calls onApplicationShutdown\(\)$/);
});

it('neither lists nor calls a hook of a lazily loaded module, since Nest never calls it', async () => {
  const journal = new Journal();
  const Db = journal.component('Db', -1000);
  const Data = defineModule('Data', { providers: [Db], exports: [Db] });
  Global()(Data);
  const app = await boot({ imports: [Data] });
  const Report = defineClass('Report', { inject: [Db], methods: hooked(journal, 'Report', HOOKS) });
  await loadLazily(app, defineModule('Lazy', { providers: [Report] }));

  expect(app.processor.plan().hooks).toBeUndefined();
  await app.close();
  expect(journal.calls).toEqual(['start Db', 'stop Db']);
});

it('still lists the hooks if Nest no longer says in which order it takes the modules', async () => {
  const app = await compile([defineClass('Cache', { methods: { onModuleInit() {} } })]);
  const prototype: any = NestApplicationContext.prototype;
  const { getModulesToTriggerHooksOn } = prototype;
  prototype.getModulesToTriggerHooksOn = undefined;
  try {
    expect(app.processor.plan().hooks).toMatchObject([{ hook: 'onModuleInit', name: 'Cache' }]);
  } finally {
    Object.assign(prototype, { getModulesToTriggerHooksOn });
  }
});
