import { readdirSync, readFileSync } from 'node:fs';
import { expect, it, jest } from '@jest/globals';
import { ConfigService } from '@nestjs/config';
import { Test } from '@nestjs/testing';
import {
  CollectionOrder,
  LifecycleProcessor,
  OrderedCollections,
  OrderedLifecycleModule,
} from 'nestjs-ordered-lifecycle';
import { Checkout, CheckoutModule } from '../../examples/collections.js';
import { RulesModule } from '../../examples/collections/factories.js';
import { type Bucket, FilesModule } from '../../examples/collections/for-feature.js';
import { WebModule } from '../../examples/collections/middleware.js';
import { CarriersModule } from '../../examples/collections/ordered-member.js';
import { ReadersModule } from '../../examples/collections/several-keys.js';
import { built, PaymentsModule } from '../../examples/construction.js';
import { BrokerClient, BrokerModule } from '../../examples/late-service.js';
import { PLUGINS, SearchClient, SearchModule } from '../../examples/library.js';
import {
  observe,
  PollingModule,
  Pool,
  whilePaused,
  WithoutWorkers,
} from '../../examples/lifecycle.js';
import {
  CallbackModule,
  Database,
  EntranceModule,
  MovedHookModule,
} from '../../examples/other-packages.js';
import { Notifier, NotifierModule } from '../../examples/plug-ins.js';
import { boot } from '../support/apps.js';
import { databaseLog, fetchLocal, runCompiled } from '../support/programs.js';
import { defineClass, namesOf } from '../support/components.js';
import { listen } from '../support/http.js';
import { log } from '../support/log.js';

it('the quick start stops its phases in reverse on SIGTERM', async () => {
  const program = runCompiled('examples/quick-start', [], { PORT: '0' });
  await program.waitFor(/successfully started/);
  await program.kill('SIGTERM');
  expect(program.output).toMatch(
    /Started .*Database.*\[ Validate \{\}, Save \{\} \].*Started .*Mailer.*Stopped .*Mailer.*Stopped .*Database/s,
  );
  expect(program.output).not.toMatch(/WARN|ERROR/);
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

it.each(['collections', 'construction'])(
  'each block of docs/%s.md is a whole example, with its imports',
  (page) => {
    const examples = readdirSync('examples', { recursive: true, encoding: 'utf8' })
      .filter((path) => path.endsWith('.ts'))
      .map((path) => readFileSync(`examples/${path}`, 'utf8'));
    const blocks = Array.from(
      readFileSync(`docs/${page}.md`, 'utf8').matchAll(/^```ts\n(.*?)^```/gms),
      ([, code]) => code,
    );
    expect(blocks.length).toBeGreaterThan(0);
    expect(blocks.filter((block) => !examples.includes(block))).toEqual([]);
  },
);

it('the construction example builds in order', async () => {
  await boot({ imports: [PaymentsModule] });
  expect(built).toEqual(['secrets', 'tracing', 'payments']);
});

it('the lifecycle example stops the poller while the pool is open', async () => {
  const print = jest.spyOn(console, 'log').mockImplementation(() => {});
  const app = await boot({ imports: [PollingModule] });
  observe(app.processor);
  await app.close();
  expect(print.mock.calls.flat().join('\n')).toMatch(
    /^Start\n.*The pool is open: true\nPoller took .*Pool took/s,
  );
});

it('the subclass example leaves the workers out', async () => {
  const { processor } = await boot({
    imports: [PollingModule],
    options: { processor: WithoutWorkers },
  });
  expect(processor.status().map(({ name }) => name)).toEqual(['Pool']);
});

it("a worker replica finishes its loop's round, and wakes it from its sleep", async () => {
  const program = runCompiled('examples/background');
  await program.port();
  await program.waitFor(/writing clean-up/);
  await program.kill('SIGTERM');
  expect(databaseLog(program)).toEqual(['open', 'writing clean-up', 'wrote clean-up', 'closed']);
  expect(program.output).not.toMatch(/WARN|ERROR/);
});

it('a web replica runs no loop, answers its long poll and finishes its finite stream', async () => {
  const program = runCompiled('examples/background', [], { SKIP_PHASES: 'WORKERS' });
  const port = await program.port();
  const poll = fetchLocal(port, '/news');
  await program.waitFor(/polling/);
  const stream = await fetchLocal(port, '/export');
  await program.kill('SIGTERM');
  expect([await (await poll).json(), (await stream.text()).match(/step/g)]).toEqual([
    [],
    Array(5).fill('step'),
  ]);
  expect(databaseLog(program)).toEqual(['open', 'closed']);
  expect(program.output).not.toMatch(/WARN|ERROR/);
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

it.each([
  ['task', MovedHookModule],
  ['message', EntranceModule],
  ['record', CallbackModule],
])("another package's %s is handled while the database is open", async (row, module) => {
  const app = await boot({ imports: [module] });
  const { calls } = app.get(Database);
  await app.close();
  expect([calls, log.warnings]).toEqual([['open', row, 'closed'], []]);
});

it('the broker is tried again until it is up', async () => {
  const app = await boot({ imports: [BrokerModule] });
  expect([app.get(BrokerClient).tries, log.warnings]).toEqual([
    2,
    [expect.stringContaining('ECONNREFUSED')],
  ]);
});

it('the pool is closed during a pause, and open again after it', async () => {
  jest.spyOn(console, 'log').mockImplementation(() => {});
  const app = await boot({ imports: [PollingModule] });
  const states: boolean[] = [];
  await whilePaused(
    app.get(LifecycleProcessor),
    async () => void states.push(app.get(Pool).isOpen),
  );
  states.push(app.get(Pool).isOpen);
  await app.close();
  expect(states).toEqual([false, true]);
});
