import { expect, it } from '@jest/globals';
import { forwardRef, Inject } from '@nestjs/common';
import { CollectionOrder, getCollectionToken } from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { gate, settle } from '../../support/time.js';

it('phases start ascending and stop descending, and calls within one follow registration order', async () => {
  const journal = new Journal();
  const app = await boot({
    providers: [
      journal.component('Z', 10),
      journal.component('Max', Number.MAX_VALUE),
      journal.component('Half', -0.5),
    ],
    imports: [
      defineModule('Feature', {
        providers: [journal.component('A', 10), journal.component('Two', 2)],
      }),
    ],
  });
  expect(journal.take()).toEqual(['start Half', 'start Two', 'start Z', 'start A', 'start Max']);
  await app.close();
  expect(journal.take()).toEqual(['stop Max', 'stop Z', 'stop A', 'stop Two', 'stop Half']);
});

it('calls of a phase overlap, and the next phase waits for all of them', async () => {
  const journal = new Journal();
  const [a, b] = [gate(), gate()];
  const app = await compile([
    journal.component('A', 1, { start: () => a.opened }),
    journal.component('B', 1, { start: () => b.opened }),
    journal.component('Next', 2),
  ]);
  const booted = app.init();
  b.open();
  await settle();
  expect(journal.take()).toEqual(['start A', 'start B']);
  a.open();
  await booted;
  expect(journal.take()).toEqual(['start Next']);
});

it('a start waits until its dependencies have finished, and a stop until its dependents have', async () => {
  const journal = new Journal();
  const [connected, flushed] = [gate(), gate()];
  const Db = journal.component('Db', 0, { start: () => connected.opened });
  const Repository = defineClass('Repository', { inject: [Db] });
  const Writer = journal.component('Writer', 0, {
    inject: [Repository],
    stop: () => flushed.opened,
  });
  const app = await compile([Writer, Repository, Db, journal.component('Free', 0)]);

  const booted = app.init();
  await settle();
  expect(journal.take()).toEqual(['start Db', 'start Free']);
  connected.open();
  await booted;

  const closed = app.close();
  await settle();
  expect(journal.take()).toEqual(['start Writer', 'stop Writer', 'stop Free']);
  flushed.open();
  await closed;
  expect(journal.take()).toEqual(['stop Db']);
});

it.each<[string, (Db: any) => { spec: object; also?: any[] }]>([
  ['a constructor', (Db) => ({ spec: { inject: [Db] } })],
  [
    'a property',
    (Db) => ({ spec: { decorators: [(type: any) => Inject(Db)(type.prototype, 'db')] } }),
  ],
  [
    'a factory argument',
    (Db) => ({
      spec: { inject: ['repo'] },
      also: [{ provide: 'repo', inject: [Db], useFactory: () => 1 }],
    }),
  ],
  ['a collection', () => ({ spec: { inject: [getCollectionToken('stores')] } })],
  ['@DependsOn', (Db) => ({ spec: { dependsOn: [Db] } })],
])('a dependency through %s wins over phases', async (_, link) => {
  const journal = new Journal();
  const Db = journal.component('Db', 9, { decorators: [CollectionOrder('stores')] });
  const { spec, also = [] } = link(Db);
  const app = await boot([
    journal.component('Between', 5),
    journal.component('User', 1, spec),
    Db,
    ...also,
  ]);
  await app.close();
  expect(journal.calls).toEqual([
    'start Db',
    'start User',
    'start Between',
    'stop User',
    'stop Db',
    'stop Between',
  ]);
});

it('the boot starts @Lifecycle() components on demand, and passes through manual ones', async () => {
  const journal = new Journal();
  const Needed = journal.component('Needed', 'plain');
  const Manual = journal.component('Manual', 1, { autoStartup: false, inject: [Needed] });
  const app = await boot([
    journal.component('Root', 5, { inject: [Manual] }),
    Manual,
    Needed,
    journal.component('Spare', 'plain'),
  ]);
  expect(journal.take()).toEqual(['start Needed', 'start Root']);
  await app.processor.start();
  expect(journal.take()).toEqual(['start Spare', 'start Manual']);
});

it('components that inject each other go by phase, with one warning, between their neighbours', async () => {
  const journal = new Journal();
  const Db = journal.component('Db', 9);
  const High = journal.component('High', 5, { inject: [forwardRef(() => Low), Db] });
  const Low: any = journal.component('Low', 3, {
    inject: [forwardRef(() => High), forwardRef(() => Plain)],
  });
  const Plain: any = journal.component('Plain', 'plain', { inject: [forwardRef(() => Low)] });
  const app = await boot([journal.component('User', 4, { inject: [Low] }), High, Low, Plain, Db]);

  expect(journal.take()).toEqual([
    'start Db',
    'start Plain',
    'start Low',
    'start High',
    'start User',
  ]);
  await app.close();
  expect(journal.take()).toEqual(['stop User', 'stop High', 'stop Low', 'stop Plain', 'stop Db']);
  expect(log.warnings).toEqual([
    expect.stringMatching(/^High .*, Low .*, Plain .* inject each other/),
  ]);
});

it('a cycle with an ordinary provider keeps the dependencies that pass through it, without a warning', async () => {
  const journal = new Journal();
  const Db = journal.component('Db', 9);
  const Worker = journal.component('Worker', 1, { inject: [forwardRef(() => Service)] });
  const Service: any = defineClass('Service', { inject: [forwardRef(() => Worker), Db] });
  await boot([Worker, Service, Db]);
  expect([journal.calls, log.warnings]).toEqual([['start Db', 'start Worker'], []]);
});

it.each([1, 2])('concurrency %i limits the calls in flight', async (concurrency) => {
  const journal = new Journal();
  const peaks = { start: 0, stop: 0 };
  let inFlight = 0;
  const work = (action: 'start' | 'stop') => async () => {
    peaks[action] = Math.max(peaks[action], ++inFlight);
    await settle();
    inFlight--;
  };
  const providers = ['A', 'B', 'C'].map((name) =>
    journal.component(name, 0, { start: work('start'), stop: work('stop') }),
  );
  await (await boot({ providers, options: { concurrency } })).close();
  expect(peaks).toEqual({ start: concurrency, stop: concurrency });
  expect(journal.calls).toEqual(['start A', 'start B', 'start C', 'stop A', 'stop B', 'stop C']);
});

it('a chain of 20,000 components overflows no stack', async () => {
  const app = await compile([]);
  const started: number[] = [];
  for (let link = 0; link < 20_000; link++) {
    app.processor.register({
      name: `c${link}`,
      phase: -link,
      dependsOn: link ? [`c${link - 1}`] : [],
      start: () => started.push(link),
    });
  }
  await app.init();
  expect(started.every((link, index) => link === index) && started.length).toBe(20_000);
  expect(app.processor.plan().start).toHaveLength(1);
  expect((await app.processor.stop()).stopped[0]).toBe('c19999');
});
