import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Global } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Transport } from '@nestjs/microservices';
import { LifecycleProcessor, OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { boot, closeAfterTest, compile, defineModule, expectError } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass, Journal } from '../../support/components.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';
import { gate, never, settle, watch } from '../../support/time.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
const TCP = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } } as const;
let journal: Journal;

beforeEach(() => {
  journal = new Journal();
});

const hooked = () =>
  defineClass('Hooked', {
    methods: Object.fromEntries(HOOKS.map((hook) => [hook, () => journal.calls.push(hook)])),
  });
const pair = () => [journal.component('Zero', 0), journal.component('Below', -1)];
const withoutRepeats = (calls: string[]) =>
  calls.filter((call, index) => call !== calls[index - 1]);

/** Hooks in the root module, a global one and a deep one, which Nest sorts far apart. */
function spreadOut() {
  const GlobalModule = defineModule('GlobalModule', { providers: [hooked()] });
  Global()(GlobalModule);
  const deep = ['C', 'B', 'A'].reduce(
    (inner, name) => defineModule(name, { imports: [inner] }),
    defineModule('D', { providers: [hooked()] }),
  );
  return { imports: [GlobalModule, deep], providers: [hooked(), ...pair()] };
}

describe("Nest's hooks", () => {
  it('sit between phase -1 and phase 0', async () => {
    const app = await boot(spreadOut());
    expect(withoutRepeats(journal.take())).toEqual([
      'onModuleInit',
      'start Below',
      'onApplicationBootstrap',
      'start Zero',
    ]);
    await app.close();
    expect(withoutRepeats(journal.take())).toEqual([
      'onModuleDestroy',
      'stop Zero',
      'beforeApplicationShutdown',
      'stop Below',
      'onApplicationShutdown',
    ]);
  });

  it("come after the first half of the shutdown with stopOn: 'onModuleDestroy'", async () => {
    const app = await boot({ ...spreadOut(), options: { stopOn: 'onModuleDestroy' } });
    journal.take();
    await (app.close as (signal: string) => Promise<void>)('SIGTERM');
    expect(withoutRepeats(journal.take())).toEqual([
      'stop Zero',
      'onModuleDestroy',
      'beforeApplicationShutdown',
      'stop Below',
      'onApplicationShutdown',
    ]);
    expect([
      journal.contexts['stop Zero'].processSignal,
      journal.contexts['stop Below'].processSignal,
    ]).toEqual(['SIGTERM', 'SIGTERM']);
  });

  it('can use the processor', async () => {
    const Manual = journal.component('Manual', 5, { autoStartup: false });
    const methods = {
      onApplicationBootstrap(this: any) {
        return this.injected[0].start();
      },
      async beforeApplicationShutdown(this: any) {
        await this.injected[0].onClose();
        journal.calls.push('closed');
      },
    };
    await (
      await boot([
        defineClass('Eager', { inject: [LifecycleProcessor], methods }),
        Manual,
        ...pair(),
      ])
    ).close();
    expect(journal.calls).toEqual([
      'start Below',
      'start Zero',
      'start Manual',
      'stop Manual',
      'stop Zero',
      'stop Below',
      'closed',
    ]);
  });

  it('change nothing when they are repeated', async () => {
    const app = await boot(pair());
    const http = app.createNestApplication({ logger: log });
    await http.init();
    await Promise.all([app.close(), http.close()]);
    await app.close();
    expect(journal.calls).toEqual(['start Below', 'start Zero', 'stop Zero', 'stop Below']);
  });

  it('begin a new life when one testing module backs a second app', async () => {
    const module = await compile([journal.component('A', 0)]);
    for (let life = 0; life < 2; life++) {
      await (await module.createNestApplication({ logger: log }).init()).close();
    }
    expect(journal.calls).toEqual(['start A', 'stop A', 'start A', 'stop A']);
  });
});

describe('the warning about onModuleDestroy', () => {
  const providers = () => {
    const Prisma = defineClass('Prisma', { methods: { onModuleDestroy() {} } });
    const Repository = defineClass('Repository', { inject: [Prisma] });
    const components = [
      journal.component('Worker', 1, { inject: [Repository] }),
      journal.component('Other', 2, { inject: [Prisma] }),
    ];
    // A hook depends on the components, so they cannot stop early.
    const User = defineClass('User', {
      inject: components,
      methods: { beforeApplicationShutdown() {} },
    });
    return [Prisma, Repository, ...components, User];
  };

  it('comes once, and names a component, the provider and the option', async () => {
    await boot(providers());
    expect(log.warnings).toEqual([
      expect.stringMatching(
        /Other \(RootTestModule\) depends on Prisma \(RootTestModule\).*stopOn: 'onModuleDestroy'/,
      ),
    ]);
  });

  it('does not come with the option, or without a dependency', async () => {
    await boot({ providers: providers(), options: { stopOn: 'onModuleDestroy' } });
    await boot([hooked(), journal.component('Own', 0, { methods: { onModuleDestroy() {} } })]);
    expect(log.warnings).toEqual([]);
  });
});

it('a module that is closed without having been started stops only what says that it runs', async () => {
  const app = await compile([
    ...pair(),
    journal.component('SelfStarted', 0, { methods: { isRunning: () => true } }),
  ]);
  await app.close();
  expect([journal.calls, log.errors]).toEqual([['stop SelfStarted'], []]);
});

describe('closing an HTTP app during its boot', () => {
  it('cancels the start in progress', async () => {
    const reached = gate();
    const start = () => {
      reached.open();
      return never();
    };
    const app = await createHttpApp({
      options: { timeoutPerShutdownPhase: 50 },
      providers: [journal.component('Db', -1), journal.component('Slow', 1, { start })],
    });
    const listening = expectError(app.listen(0, '127.0.0.1'), 'START_CANCELLED', 'Slow');
    await reached.opened;
    await app.close();
    await listening;
    expect([journal.calls, app.getHttpServer().listening]).toEqual([
      ['start Db', 'start Slow', 'stop Db'],
      false,
    ]);
  });

  it.each([
    ['onModuleInit', []],
    ['onApplicationBootstrap', ['start Below', 'stop Below']],
  ])("starts nothing more after another provider's slow %s", async (hook, expected) => {
    const [reached, done] = [gate(), gate()];
    const wait = () => {
      reached.open();
      return done.opened;
    };
    const app = await createHttpApp({
      providers: [defineClass('Slow', { methods: { [hook]: wait } }), ...pair()],
    });
    const booted = expectError(app.init(), 'START_CANCELLED');
    await reached.opened;
    await app.close();
    done.open();
    await booted;
    expect(journal.calls).toEqual(expected);
  });
});

it('a microservice starts and stops its components once', async () => {
  const Root = defineModule('Root', {
    imports: [OrderedLifecycleModule.forRoot()],
    providers: pair(),
  });
  const app = await NestFactory.createMicroservice(Root, { ...TCP, logger: log });
  closeAfterTest(app);
  await app.init();
  await app.listen();
  await app.close();
  expect(journal.calls).toEqual(['start Below', 'start Zero', 'stop Zero', 'stop Below']);
});

it.each(['close', 'pause'])(
  "a hybrid app's microservice can be closed inside a stop, on %s",
  async (operation) => {
    const app = await createHttpApp({
      providers: [journal.component('Db', -1, { pausable: false })],
    });
    const microservice = app.connectMicroservice(TCP);
    const processor = app.get(LifecycleProcessor);
    processor.register({
      name: 'tcp',
      phase: 2000,
      start: () => microservice.listen(),
      stop: () => microservice.close(),
    });
    await app.init();
    await (operation === 'close' ? app.close() : processor.pause());
    expect(processor.status().map(({ state }) => state)).toEqual([
      operation === 'close' ? 'stopped' : 'running',
      'stopped',
    ]);
    expect(log.warnings).toEqual([]);
  },
);

it('a checkpoint function is awaited after every onModuleInit, before any component starts', async () => {
  const taken = gate();
  const checkpoint = jest.fn(() => taken.opened);
  const app = await compile({ options: { checkpoint }, providers: [hooked(), ...pair()] });
  const booted = watch(app.init());
  await settle();
  expect([journal.take(), booted.state]).toEqual([['onModuleInit'], 'pending']);
  taken.open();
  await settle();
  expect([booted.state, checkpoint.mock.calls.length]).toEqual(['resolved', 1]);
});

it.each([
  ['pid', 1, 'PID 1'],
  ['platform', 'win32', 'Windows'],
])('a checkpoint that is impossible for its %s starts nothing', async (key, value, reason) => {
  const original = Object.getOwnPropertyDescriptor(process, key)!;
  Object.defineProperty(process, key, { value });
  onCleanup(() => Object.defineProperty(process, key, original));
  const kill = jest.spyOn(process, 'kill').mockReturnValue(true);
  await expectError(
    boot({ options: { checkpoint: 'onRefresh' }, providers: pair() }),
    'CHECKPOINT_UNSUPPORTED',
    reason,
  );
  expect([journal.calls, kill.mock.calls]).toEqual([[], []]);
});
