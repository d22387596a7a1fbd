import { beforeEach, expect, it, jest } from '@jest/globals';
import { ConfigurableModuleBuilder, Injectable, Logger, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  ApplicationLifetime,
  CollectionOrder,
  getCollectionToken,
  InstantiationOrder,
  OrderedLifecycleModule,
  withInstantiationOrder,
} from 'nestjs-ordered-lifecycle';
import { compile, defineModule, rejectionOf } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, never, settle, sleep, useFakeTimers, watch } from '../../support/time.js';

beforeEach(useFakeTimers);

const factory = (provide: string, useFactory: (...args: any[]) => unknown, inject: any[] = []) => ({
  provide,
  useFactory,
  inject,
});
const line = (names: string) => `Still waiting after 5 s for the construction of ${names}`;

async function warningsAfter(time: number, building: Promise<unknown>) {
  watch(building);
  await settle().then(() => advance(time));
  return log.warnings;
}

it('a factory is named, and not the hundred that wait for it', async () => {
  const users = Array.from({ length: 100 }, (_, index) =>
    defineClass(`User${index}`, { inject: ['vault'], decorators: [CollectionOrder('users')] }),
  );
  const providers = [
    factory('vault', never),
    ...users,
    factory('all', never, [getCollectionToken('users')]),
  ];
  expect(await warningsAfter(5000, compile(providers))).toEqual([line('vault (RootTestModule)')]);
});

it('each factory has 5 s of its own', async () => {
  const providers = [
    factory('first', () => sleep(4000)),
    factory('second', () => sleep(4000), ['first']),
    factory('third', never, ['second']),
  ];
  expect(await warningsAfter(12_500, compile(providers))).toEqual([]);
  await advance(500);
  expect(log.warnings).toEqual([line('third (RootTestModule)')]);
});

it("an asynchronous module's options are named with that module", async () => {
  @Module({})
  class MailModule
    extends new ConfigurableModuleBuilder({ moduleName: 'Mail' }).build().ConfigurableModuleClass {}
  const imports = [MailModule.registerAsync({ useFactory: never })];
  expect(await warningsAfter(5000, compile({ imports }))).toEqual([
    line('MAIL_MODULE_OPTIONS (MailModule)'),
  ]);
});

it('so are our own, and no token of ours', async () => {
  const building = Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRootAsync({ useFactory: never })],
    providers: [defineClass('User', { inject: [ApplicationLifetime] })],
  })
    .setLogger(log)
    .compile();
  expect(await warningsAfter(5000, building)).toEqual([
    line('the options of forRootAsync() (OrderedLifecycleModule)'),
  ]);
});

it.each([
  ['a transient factory', { useFactory: never, scope: Scope.TRANSIENT }],
  ['a promised value', { useValue: never() }],
])('%s is named in place of its consumer', async (_, supply) => {
  const providers = [{ provide: 'slow', ...supply }, defineClass('User', { inject: ['slow'] })];
  expect(await warningsAfter(5000, compile(providers))).toEqual([line('slow (RootTestModule)')]);
});

it('providers that wait for each other are named together, unless Nest reports them', async () => {
  const names = ['a', 'b', 'c'];
  const circle = names.map((name, index) => factory(name, () => 1, [names[(index + 1) % 3]]));
  const building = compile([...circle, defineClass('User', { inject: ['a'] })]);
  const view = watch(building);
  const warnings = await warningsAfter(5000, building);
  expect(warnings).toEqual(
    view.state === 'rejected'
      ? []
      : [
          expect.stringMatching(
            /of (\w \(RootTestModule\)( and )?){3}, which wait for each other$/,
          ),
        ],
  );
});

it.each(['resolves', 'loads'])(
  'a factory that %s a provider of a higher order is named with it',
  async (how) => {
    const scope = how === 'resolves' ? Scope.TRANSIENT : Scope.DEFAULT;
    const Later = defineClass('Later', {
      decorators: [Injectable({ scope }), InstantiationOrder(2)],
    });
    const get = (moduleRef: ModuleRef, loader: LazyModuleLoader) =>
      how === 'resolves'
        ? moduleRef.resolve(Later)
        : loader.load(() => defineModule('Lazy', { providers: [Later] }));
    const early = withInstantiationOrder(factory('early', get, [ModuleRef, LazyModuleLoader]), {
      order: 1,
    });
    const Waiting = defineClass('Waiting', { decorators: [InstantiationOrder(3)] });
    expect(
      await warningsAfter(5000, compile([early, Waiting, ...(how === 'resolves' ? [Later] : [])])),
    ).toEqual([
      expect.stringMatching(
        /construction of early \(RootTestModule\)\. Meanwhile Later \(\w+\) was asked for/,
      ),
    ]);
  },
);

it('nothing is named after another factory has failed the boot, and no timer is left', async () => {
  await rejectionOf(
    compile([factory('slow', never), factory('broken', () => Promise.reject(new Error('no')))]),
  );
  await advance(5000);
  expect([log.warnings, jest.getTimerCount()]).toEqual([[], 0]);
});

it('of hooks that follow each other, only the slow one is named', async () => {
  const module = (name: string, time: number) =>
    defineModule(name, {
      providers: [defineClass(name, { methods: { onModuleInit: () => sleep(time) } })],
    });
  const app = await compile({ imports: [module('A', 3000), module('B', 3000), module('C', 5500)] });
  expect(await warningsAfter(12_000, app.init())).toEqual([
    'Still waiting after 5 s for onModuleInit() of C (C)',
  ]);
});

it.each(['factory', 'hook'])(
  'with bufferLogs, the line about a %s goes to stderr, and the buffer stays',
  async (kind) => {
    const write = jest.spyOn(process.stderr, 'write').mockReturnValue(true);
    const flush = jest.spyOn(Logger, 'flush');
    Logger.attachBuffer();
    onCleanup(() => Logger.detachBuffer());
    const slow = () => sleep(6000);
    const building = compile([
      factory('slow', kind === 'hook' ? () => ({ onModuleInit: slow }) : slow),
    ]).then((app) => app.init());
    expect([await warningsAfter(5000, building), flush.mock.calls]).toEqual([[], []]);
    expect(write.mock.calls).toEqual([
      [expect.stringMatching(/Still waiting after 5 s for .* slow \(RootTestModule\)/)],
    ]);
    await advance(1000);
  },
);
