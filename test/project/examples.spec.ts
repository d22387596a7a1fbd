import { once } from 'node:events';
import { Readable } from 'node:stream';
import { expect, it, jest } from '@jest/globals';
import { ConfigService } from '@nestjs/config';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  CollectionOrder,
  OrderedCollections,
  OrderedLifecycleModule,
  Phase,
  Phases,
} from 'nestjs-ordered-lifecycle';
import { Subject } from 'rxjs';
import { DataSource } from 'typeorm';
import { Checkout, CheckoutModule } from '../../examples/collections.js';
import { RulesModule } from '../../examples/collections/factories.js';
import { type Bucket, FilesModule } from '../../examples/collections/for-feature.js';
import { WebModule } from '../../examples/collections/middleware.js';
import { CarriersModule } from '../../examples/collections/ordered-member.js';
import { ReadersModule } from '../../examples/collections/several-keys.js';
import { built, PaymentsModule } from '../../examples/construction.js';
import { NewsController } from '../../examples/http/news.controller.js';
import { Broker } from '../../examples/lifecycle/broker.js';
import { Cleaner } from '../../examples/lifecycle/cleaner.js';
import { Migrations } from '../../examples/lifecycle/migrations.js';
import { Poller } from '../../examples/lifecycle/poller.js';
import { Pool, PoolModule } from '../../examples/lifecycle/pool.module.js';
import { SearchIndexer } from '../../examples/lifecycle/search-indexer.js';
import { History } from '../../examples/other-packages/history.js';
import { SchedulerLifecycleModule } from '../../examples/other-packages/move-a-hook.js';
import {
  PLUGINS,
  SearchClient,
  SearchModule,
} from '../../examples/other-packages/search.module.js';
import { Notifier, NotifierModule } from '../../examples/plug-ins.js';
import { whilePaused } from '../../examples/processor/maintenance.js';
import { observe } from '../../examples/processor/observe.js';
import { WithoutWorkers } from '../../examples/processor/without-workers.js';
import * as steps from '../../examples/quick-start/checkout.js';
import { Database } from '../../examples/quick-start/database.js';
import { boot } from '../support/apps.js';
import { defineClass, namesOf } from '../support/components.js';
import { listen } from '../support/http.js';
import { log } from '../support/log.js';
import { fetchLocal, runCompiled } from '../support/programs.js';

const POLLING = { imports: [PoolModule], providers: [Poller] };

function recordConsole() {
  const print = jest.spyOn(console, 'log').mockImplementation(() => {});
  return () => print.mock.calls.map((words) => words.join(' '));
}

it('the quick start boots, and ends cleanly on SIGTERM', async () => {
  const env = { PORT: '0', BIND_ADDRESS: '127.0.0.1' };
  const program = runCompiled('examples/quick-start/main', [], env);
  await program.waitFor(/successfully started/);
  // That line comes before the port is open, and a signal during the boot ends the process by the signal.
  const { code, signal } = await program.kill('SIGTERM');
  expect([0, 'SIGTERM']).toContain(code ?? signal);
  expect(program.output).not.toMatch(/WARN|ERROR/);
});

it("the README's database starts, and its steps are in order", async () => {
  const app = await boot([Database, steps.Checkout, steps.Save, steps.Validate]);
  expect(app.processor.status()).toMatchObject([{ name: 'Database', state: 'running' }]);
  expect(namesOf(app.get(steps.Checkout).steps)).toEqual(['Validate', 'Save']);
});

it('the collections example has its checks in order', async () => {
  const app = await boot({ imports: [CheckoutModule] });
  expect([...app.get(Checkout).byKey.keys()]).toEqual(['StockCheck', 'fraud']);
});

it.each([
  ['100', [false, true, false]],
  ['', [false, true, true]],
])('with MAX_AMOUNT=%j the rules answer %j', async (MAX_AMOUNT, answers) => {
  jest.replaceProperty(process, 'env', { ...process.env, MAX_AMOUNT });
  const app = await boot({ imports: [RulesModule] });
  expect([0, 5, 101].map(app.get('accepts'))).toEqual(answers);
});

it.each([
  ['courier', ['Courier', 'Post']],
  ['', ['Post', 'Courier']],
])('with PREFERRED_CARRIER=%j the carriers are %j', async (PREFERRED_CARRIER, names) => {
  jest.replaceProperty(process, 'env', { ...process.env, PREFERRED_CARRIER });
  const app = await boot({ imports: [CarriersModule] });
  expect(namesOf(app.get(OrderedCollections).get('carriers'))).toEqual(names);
});

it('each reader is in the list once, and in the map under each of its keys', async () => {
  const collections = (await boot({ imports: [ReadersModule] })).get(OrderedCollections);
  expect(namesOf(collections.get('readers'))).toEqual(['TextReader', 'OcrReader']);
  expect([...collections.get('readers', { as: 'map' }).keys()]).toEqual([
    'text/plain',
    'text/csv',
    'image/png',
    'image/jpeg',
  ]);
});

it('each forFeature() adds a bucket under its own key', async () => {
  const app = await boot({ imports: [FilesModule] });
  const buckets = app.get(OrderedCollections).get<Bucket>('buckets', { as: 'map' });
  expect([Array.from(buckets, ([key, { name }]) => `${key}=${name}`), log.warnings]).toEqual([
    ['avatars=avatars', 'invoices=invoices'],
    [],
  ]);
});

it('the injected middleware runs in its order', async () => {
  const { get } = await listen({ imports: [WebModule] });
  expect((await get('/anything')).headers.tenant).toBe('public');
});

it('the construction example builds in order', async () => {
  await boot({ imports: [PaymentsModule] });
  expect(built).toEqual(['secrets', 'tracing', 'payments']);
});

it('the poller starts and stops while the pool is open', async () => {
  const printed = recordConsole();
  const app = await boot(POLLING);
  observe(app.processor);
  await app.close();
  expect(printed().join('\n')).toMatch(
    /^Starting.*true\nStart\n.*for a shutdown. The pool is open: true\nPoller took .*Pool took/s,
  );
});

it('the subclass example leaves the workers out', async () => {
  const { processor } = await boot({ ...POLLING, options: { processor: WithoutWorkers } });
  expect(processor.status().map(({ name }) => name)).toEqual(['Pool']);
});

it('a stop wakes the cleaner from its sleep', async () => {
  const printed = recordConsole();
  const { processor } = await boot([Cleaner]);
  expect(await processor.stop()).toEqual({ stopped: ['Cleaner'], failed: [], timedOut: [] });
  expect(printed()).toEqual(['Deleting old sessions']);
});

it('a stop ends the loop over an idle change stream', async () => {
  const printed = recordConsole();
  const stream = new Readable({ objectMode: true, read() {} });
  const orders = { provide: 'orders', useValue: { watch: () => ({ stream: () => stream }) } };
  const { processor } = await boot([SearchIndexer, orders]);
  stream.push('order 1');
  await once(stream, 'data');
  expect(await processor.stop()).toEqual({ stopped: ['SearchIndexer'], failed: [], timedOut: [] });
  expect([printed(), stream.destroyed]).toEqual([['Indexing order 1'], true]);
});

it('resume() does not run the migrations again', async () => {
  const run = jest.spyOn(DataSource.prototype, 'runMigrations');
  const { processor } = await boot({
    imports: [TypeOrmModule.forRoot({ type: 'sqljs' })],
    providers: [Migrations],
  });
  await whilePaused(processor, async () => {});
  expect(run).toHaveBeenCalledTimes(1);
});

it('a long poll is answered when the app stops', async () => {
  const { app, get } = await listen({ controllers: [NewsController] });
  const isPolling = once(app.get(NewsController).news, 'newListener');
  const poll = get('/news');
  await isPolling;
  await app.close();
  expect([(await poll).body, log.warnings]).toEqual(['[]', []]);
});

it.each([
  ['with', [OrderedLifecycleModule.forRoot()], ['Stemmer']],
  ['without', [], []],
])("a library's module starts and stops once %s forRoot()", async (_, root, plugins) => {
  const app = await Test.createTestingModule({
    imports: [...root, SearchModule],
    providers: [defineClass('Stemmer', { decorators: [CollectionOrder(PLUGINS)] })],
  })
    .setLogger(log)
    .compile();
  await (await app.init()).close();
  const client = app.get(SearchClient);
  expect([client.calls, namesOf(client.plugins), log.warnings]).toEqual([
    ['connect', 'disconnect'],
    plugins,
    [],
  ]);
});

it.each([
  ['on', ['sms']],
  ['off', []],
])('with SMS=%s the channels are %j', async (SMS, channels) => {
  const app = await Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRoot(), NotifierModule],
  })
    .overrideProvider(ConfigService)
    .useValue(new ConfigService({ SMS }))
    .compile();
  expect([...app.get(Notifier).channels.keys()]).toEqual(channels);
});

it('the guards example throttles, then finds the user, then checks the role', async () => {
  const port = await runCompiled('examples/collections/serve-guards').port();
  const statuses = [];
  for (const path of ['/', '/?user=guest', '/?user=admin', '/']) {
    statuses.push((await fetchLocal(port, path)).status);
  }
  expect(statuses).toEqual([401, 403, 200, 429]);
});

it("the scheduler's hooks run while the database is up", async () => {
  const calls: string[] = [];
  const noting = (...names: string[]) =>
    Object.fromEntries(names.map((name) => [name, () => void calls.push(name)]));
  const app = await boot({
    imports: [SchedulerLifecycleModule],
    providers: [
      defineClass('SchedulerService', {
        methods: noting('onApplicationBootstrap', 'onApplicationShutdown'),
      }),
      defineClass('Db', { decorators: [Phase(Phases.DEFAULT)], methods: noting('start', 'stop') }),
    ],
  });
  await app.close();
  expect(calls).toEqual(['start', 'onApplicationBootstrap', 'onApplicationShutdown', 'stop']);
});

it('the history saves its last event, and takes none after the close', async () => {
  const events = new Subject<string>();
  const app = await boot([History, { provide: 'events', useValue: events }]);
  events.next('paid');
  await app.close();
  expect([app.get(History).saved, events.observed, log.warnings]).toEqual([['paid'], false, []]);
});

it('the broker is tried again until it is up', async () => {
  const connect = jest.fn(async () => {}).mockRejectedValueOnce(new Error('ECONNREFUSED'));
  await boot([Broker, { provide: 'broker client', useValue: { connect } }]);
  expect(connect).toHaveBeenCalledTimes(2);
  expect(log.warnings).toEqual([expect.stringContaining('ECONNREFUSED')]);
});

it('the pool is closed during a pause, and open again after it', async () => {
  recordConsole();
  const app = await boot(POLLING);
  const states: boolean[] = [];
  await whilePaused(app.processor, async () => void states.push(app.get(Pool).isOpen));
  states.push(app.get(Pool).isOpen);
  await app.close();
  expect(states).toEqual([false, true]);
});
