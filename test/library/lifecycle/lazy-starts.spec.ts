import { beforeEach, expect, it } from '@jest/globals';
import { LazyModuleLoader } from '@nestjs/core';
import { boot, defineModule, expectError, loadLazily } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { gate, settle, watch } from '../../support/time.js';

const journal = new Journal();
const lazy = (...providers: any[]) => defineModule('Lazy', { providers });

beforeEach(() => void journal.take());

it('load() resolves when the components of the module have started, as the boot would start them', async () => {
  const app = await boot({
    providers: [journal.component('Manual', 0, { autoStartup: false })],
    options: { skipPhases: 7 },
  });
  const Cache = journal.component('Cache', 'plain');
  await loadLazily(
    app,
    lazy(
      journal.component('Worker', 1000, { inject: [Cache], start: settle }),
      journal.component('Db', -1000),
      journal.component('Waiting', 0, { autoStartup: false }),
      journal.component('Skipped', 7),
      journal.component('Unused', 'plain'),
      Cache,
    ),
  );
  expect(journal.take()).toEqual(['start Db', 'start Cache', 'start Worker']);
  await app.close();
  expect(journal.take()).toEqual(['stop Worker', 'stop Cache', 'stop Db']);
});

it('a failed start rejects the load, and leaves the app ready', async () => {
  const app = await boot([]);
  const start = () => Promise.reject(new Error('refused'));
  const module = lazy(journal.component('Db', -1), journal.component('Broken', 0, { start }));
  await expectError(loadLazily(app, module), 'START_FAILED', 'refused');
  expect([journal.take(), app.processor.isRunning()]).toEqual([
    ['start Db', 'start Broken', 'stop Db'],
    true,
  ]);
  await expectError(loadLazily(app, module), 'START_FAILED', 'refused');
});

it('a concurrent or repeated load awaits the same start, and hands out the instance that has started', async () => {
  const app = await boot([]);
  const [starting, started] = [gate(), gate()];
  const start = function (this: any) {
    this.isUp = true;
    journal.calls.push('start');
    return (starting.open(), started.opened);
  };
  const Db = journal.component('Db', 0, { methods: { start } });
  const module = lazy(Db);
  const loads = [loadLazily(app, module), loadLazily(app, module)];
  await starting.opened;
  loads.push(loadLazily(app, module));
  const views = loads.map(watch);
  await settle().then(settle);
  expect(views.map(({ state }) => state)).toEqual(Array(3).fill('pending'));
  started.open();
  const refs = [...(await Promise.all(loads)), await loadLazily(app, module)];
  await app.processor.start();
  expect([journal.calls, refs.map((ref) => ref.get(Db).isUp)]).toEqual([
    ['start'],
    Array(4).fill(true),
  ]);
});

it.each(['start', 'onModuleInit', 'onApplicationBootstrap'])(
  'a load in %s() during the boot is started by the boot',
  async (method) => {
    const module = lazy(journal.component('Late', -5));
    function load(this: any) {
      return this.injected[0].load(() => module);
    }
    await boot([
      journal.component('Loader', 5, {
        inject: [LazyModuleLoader],
        methods: { start() {}, [method]: load },
      }),
    ]);
    expect(journal.calls).toEqual(['start Late']);
  },
);

it('a load in the start() of a lazy component, or in a checkpoint, does not wait for itself', async () => {
  const app = await boot([]);
  const inner = lazy(journal.component('Inner', 0));
  const start = () => loadLazily(app, inner);
  await loadLazily(app, lazy(journal.component('Outer', 0, { start })));
  await app.processor.checkpoint(() => loadLazily(app, lazy(journal.component('Third', 0))));
  await app.processor.resume();
  expect(app.processor.status().map(({ name, state }) => `${name} ${state}`)).toEqual([
    'Outer running',
    'Inner running',
    'Third running',
  ]);
});

it('in a stopped app they wait for start(), in a paused one for resume(), and in a closing one they never start', async () => {
  const onModuleDestroy = () => loadLazily(app, lazy(journal.component('Closing', 0)));
  const app = await boot([defineClass('Hook', { methods: { onModuleDestroy } })]);
  await app.processor.stop();
  await loadLazily(app, lazy(journal.component('Stopped', 0, { pausable: false })));
  expect(journal.calls).toEqual([]);
  await app.processor.start().then(() => app.processor.pause());
  await loadLazily(app, lazy(journal.component('Paused', 0)));
  expect(journal.take()).toEqual(['start Stopped']);
  await app.processor.resume();
  await app.close();
  expect(journal.calls).toEqual(['start Paused', 'stop Stopped', 'stop Paused']);
});
