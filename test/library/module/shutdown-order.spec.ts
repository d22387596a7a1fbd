import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Scope } from '@nestjs/common';
import { Transport } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { LifecycleProcessor } from 'nestjs-ordered-lifecycle';
import { boot, defineModule, rejectionOf } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { createHttpApp, listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import {
  advance,
  gate,
  never,
  settle,
  sleep,
  useFakeTimers,
  watch,
  letPortClose,
} from '../../support/time.js';

const SHUTDOWN_HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown'];
const ORDERS = [undefined, 'onModuleDestroy', 'beforeApplicationShutdown'] as const;
let journal: Journal;

beforeEach(() => {
  journal = new Journal();
});

const noting = (...hooks: string[]) =>
  Object.fromEntries(hooks.map((hook) => [hook, () => void journal.calls.push(hook)]));
const hooked = (inject: unknown[] = []) =>
  defineClass('Hooked', { inject, methods: noting(...SHUTDOWN_HOOKS) });
const ladder = () => [2000, 1000, 999, 0, -1].map((phase) => journal.component(`${phase}`, phase));

async function closeCalls(spec: Parameters<typeof boot>[0], signal?: string) {
  const app = await boot(spec);
  journal.take();
  await (app.close as (signal?: string) => Promise<void>)(signal);
  return journal.take().join(', ').replaceAll('stop ', '');
}

describe('the order of a shutdown', () => {
  it.each([
    [undefined, '2000, 1000, onModuleDestroy, 999, 0, beforeApplicationShutdown, -1'],
    ['onModuleDestroy', '2000, 1000, 999, 0, onModuleDestroy, beforeApplicationShutdown, -1'],
    [
      'beforeApplicationShutdown',
      'onModuleDestroy, 2000, 1000, 999, 0, beforeApplicationShutdown, -1',
    ],
  ] as const)('with stopOn: %s is %s', async (stopOn, order) => {
    expect(await closeCalls({ options: { stopOn }, providers: [hooked(), ...ladder()] })).toBe(
      order,
    );
  });

  it('goes by the phase that a component stops in', async () => {
    const Worker = journal.component('Worker', 1000);
    const Low = journal.component('Low', 0, { inject: [Worker] });
    expect(await closeCalls([Worker, Low, hooked()])).toMatch(/^Low, Worker, onModuleDestroy/);
  });

  it('keeps up what an onModuleDestroy needs, with all that that depends on', async () => {
    const Base = journal.component('Base', 1000);
    const Producer = journal.component('Producer', 2000, { inject: [Base] });
    const Facade = defineClass('Facade', { inject: [Producer] });
    const User = journal.component('User', 1000, { inject: [Producer] });
    expect(
      await closeCalls([
        Base,
        Producer,
        Facade,
        User,
        hooked([Facade]),
        journal.component('Zero', 0),
      ]),
    ).toBe('User, onModuleDestroy, Producer, Base, Zero, beforeApplicationShutdown');
  });

  it('keeps up a component that has the hook itself, and what a transient provider needs', async () => {
    const Own = journal.component('Own', 1000, { methods: noting('onModuleDestroy') });
    const Used = journal.component('Used', 1000);
    const Transient = hooked([Used]);
    Injectable({ scope: Scope.TRANSIENT })(Transient);
    expect(
      await closeCalls([Own, Used, Transient, defineClass('Host', { inject: [Transient] })]),
    ).toMatch(/^onModuleDestroy, onModuleDestroy, Own, Used/);
  });

  it('gives every phase the signal, and lets a subclass enclose them all', async () => {
    class Wrapping extends LifecycleProcessor {
      override async onClose(signal?: string) {
        journal.calls.push(`before ${signal}`);
        await super.onClose(signal);
        journal.calls.push('after');
      }
    }
    const spec = { options: { processor: Wrapping }, providers: [hooked(), ...ladder()] };
    expect(await closeCalls(spec, 'SIGTERM')).toMatch(/^before SIGTERM, 2000.*-1, after$/);
    expect(
      ['2000', '0', '-1'].map((name) => journal.contexts[`stop ${name}`].processSignal),
    ).toEqual(Array(3).fill('SIGTERM'));
  });

  it.each([
    [undefined, 1000, 0],
    [undefined, 999, 0],
    ['beforeApplicationShutdown', 1000, 1],
  ] as const)(
    'with stopOn: %s and a user of Prisma in phase %i has %i warnings',
    async (stopOn, phase, count) => {
      const Prisma = hooked();
      await boot({
        options: { stopOn },
        providers: [Prisma, journal.component('User', phase, { inject: [Prisma] })],
      });
      expect(log.warnings).toHaveLength(count);
    },
  );
});

it.each(PLATFORMS)(
  'a client that closes in onModuleDestroy is open for every request on %s',
  async (platform) => {
    const [entered, released] = [gate(), gate()];
    const client = { isClosed: false, onModuleDestroy: () => (client.isClosed = true) };
    @Controller()
    class Routes {
      constructor(@Inject('client') private readonly used: typeof client) {}

      @Get('held')
      async held() {
        entered.open();
        await released.opened;
        return this.now();
      }

      @Get('now')
      now() {
        return this.used.isClosed ? 'closed' : 'open';
      }
    }
    const { app, get, server } = await listen({
      platform,
      options: { preStopDelay: '5s' },
      controllers: [Routes],
      providers: [{ provide: 'client', useValue: client }],
    });
    const early = get('/held');
    await entered.opened;
    useFakeTimers();
    const closed = app.close();
    await settle();
    const duringDelay = await get('/now');
    await advance(5000).then(letPortClose);
    expect(server.listening).toBe(false);
    released.open();
    await closed;
    expect([(await early).body, duringDelay.body, client.isClosed]).toEqual(['open', 'open', true]);
  },
);

describe.each(ORDERS)("another provider's hook, with stopOn: %s", (stopOn) => {
  it.each(SHUTDOWN_HOOKS)(
    'skips no stop if its %s throws, and close() ends as on plain Nest',
    async (hook) => {
      const error = new Error('broken hook');
      const Broken = defineClass('Broken', {
        methods: { [hook]: jest.fn<() => Promise<unknown>>().mockRejectedValueOnce(error) },
      });
      const app = await boot({ options: { stopOn }, providers: [Broken, ...ladder()] });
      journal.take();
      const ending = await app.close().catch((thrown) => thrown);
      expect(journal.calls).toEqual(
        ['2000', '1000', '999', '0', '-1'].map((name) => `stop ${name}`),
      );

      Broken.prototype[hook].mockRejectedValueOnce(error);
      const plain = await Test.createTestingModule({ providers: [Broken] })
        .setLogger(log)
        .compile();
      expect(ending).toBe(await plain.close().catch((thrown) => thrown));
    },
  );

  it.each(SHUTDOWN_HOOKS)(
    'is named if its %s outlasts shutdownTimeout, and all is stopped',
    async (hook) => {
      useFakeTimers();
      const released = gate();
      const app = await boot({
        options: { stopOn, shutdownTimeout: 100 },
        providers: [
          defineClass('Stuck', { methods: { [hook]: () => released.opened } }),
          hooked(),
          ...ladder(),
        ],
      });
      const closed = watch(app.close());
      await advance(99);
      expect(journal.calls).not.toContain('stop -1');
      await advance(1);
      await settle();
      expect([
        journal.calls.filter((call) => call.startsWith('stop')).length,
        closed.state,
      ]).toEqual([5, 'pending']);
      expect(log.warnings).toEqual([
        `shutdownTimeout was up while Nest waited for ${hook}() of Stuck (RootTestModule)`,
      ]);
      released.open();
      await settle();
      expect(closed.state).toBe('resolved');
    },
  );
});

it.each(['onModuleInit', 'onApplicationBootstrap', ...SHUTDOWN_HOOKS, 'onApplicationShutdown'])(
  'a slow %s is named every 5 s, and its instance is left as it was',
  async (hook) => {
    useFakeTimers();
    const Slow = defineClass('Slow', {
      methods: {
        [hook]: jest.fn<() => Promise<unknown>>().mockImplementationOnce(() => sleep(6000)),
      },
    });
    const Quick = defineClass('Quick', { methods: { [hook]: async () => {} } });
    const frozen = { provide: 'frozen', useValue: Object.freeze(noting(hook)) };
    const life = boot([Slow, Quick, frozen]).then((app) => app.close().then(() => app));
    await settle();
    await advance(6000);
    expect(log.warnings).toEqual([
      `Still waiting after 5 s for ${hook}() of Slow (RootTestModule)`,
    ]);
    expect([Object.getOwnPropertyNames((await life).get(Slow)), journal.calls]).toEqual([
      ['injected'],
      [hook],
    ]);
  },
);

describe('a slow hook is named wherever it comes from', () => {
  const hook = 'onApplicationBootstrap';
  const slow = () => sleep(6000);
  const supplier = () =>
    new Proxy(
      {},
      { get: (target, key) => Reflect.get(target, key) ?? (key === hook ? slow : undefined) },
    );

  it.each<[string, () => unknown]>([
    ['a proxy', supplier],
    ['a prototype that is a proxy', () => Object.create(supplier())],
    [
      'an earlier hook of the provider',
      () => ({
        onModuleInit() {
          Object.assign(this, { [hook]: slow });
        },
      }),
    ],
  ])('%s', async (_, useFactory) => {
    useFakeTimers();
    const booted = boot([{ provide: 'client', useFactory }]);
    await settle();
    await advance(6000);
    await booted;
    expect(log.warnings).toEqual([
      `Still waiting after 5 s for ${hook}() of client (RootTestModule)`,
    ]);
  });
});

it('an onApplicationBootstrap that throws rolls the boot back, and can be tried again', async () => {
  const error = new Error('no cache');
  const onApplicationBootstrap = jest.fn<() => Promise<unknown>>().mockRejectedValueOnce(error);
  const Feature = defineModule('Feature', {
    providers: [defineClass('Warmer', { methods: { onApplicationBootstrap } })],
  });
  const app = await createHttpApp({
    imports: [Feature],
    providers: [journal.component('Db', -1000), journal.component('Zero', 0)],
  });
  expect(await rejectionOf(app.init())).toBe(error);
  expect([journal.take(), journal.contexts['stop Db'].reason]).toEqual([
    ['start Db', 'stop Db'],
    'rollback',
  ]);
  await app.init();
  expect(journal.take()).toEqual(['start Db', 'start Zero']);
});

it('what an overriding onClose() throws reaches Nest as the error of a hook', async () => {
  const error = new Error('broken override');
  class Broken extends LifecycleProcessor {
    override async onClose() {
      await super.onClose();
      throw error;
    }
  }
  const logged = jest.spyOn(log, 'error');
  const app = await boot({
    options: { processor: Broken },
    providers: [hooked(), journal.component('Db', -1)],
  });
  const thrown = await app.close().catch((reason) => reason);
  expect([thrown ?? logged.mock.calls[0][0], journal.calls.at(-1)]).toEqual([error, 'stop Db']);
});

it("closing a hybrid app's microservice alone leaves the app serving", async () => {
  const { app, get, processor } = await listen({
    providers: [journal.component('Db', -1)],
    prepare: (app) => app.connectMicroservice({ transport: Transport.TCP }),
  });
  await app.getMicroservices()[0].close();
  expect([(await get('/')).status, processor.isRunning()]).toEqual([404, true]);
});

it('an app without the module, in the same process, is not touched', async () => {
  await boot([journal.component('Ours', 0)]);
  const plain = await Test.createTestingModule({
    providers: [hooked(), journal.component('Theirs', 0, { stop: never })],
  }).compile();
  await (await plain.init()).close();
  expect(journal.calls).toEqual(['start Ours', ...SHUTDOWN_HOOKS]);
});
