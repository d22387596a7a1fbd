import { connect } from 'node:net';
import { beforeEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, type INestApplication, type Provider } from '@nestjs/common';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { MessagePattern, Transport } from '@nestjs/microservices';
import {
  formatPlan,
  LifecycleProcessor,
  OrderedLifecycleModule,
  Phase,
  Phases,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { freePorts } from '../../harness/ports.js';
import {
  boot,
  closeAfterTest,
  compile,
  defineModule,
  expectError,
  rejectionOf,
} from '../../support/apps.js';
import { type ComponentSpec, defineClass, Journal } from '../../support/components.js';
import { createHttpApp, type HttpAppSpec, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { fetchLocal } from '../../support/programs.js';
import { gate, settle, watch } from '../../support/time.js';

let journal: Journal;
let port: number;

beforeEach(async () => {
  journal = new Journal();
  [port] = await freePorts(1);
});

function afterListen(name: string, phase: number = Phases.HTTP, spec: ComponentSpec = {}) {
  const { autoStartup, inject } = spec;
  const method = (action: 'start' | 'stop') => (context: any) => {
    journal.calls.push(`${action} ${name}`);
    journal.contexts[`${action} ${name}`] = context;
    return spec[action]?.(context);
  };
  return defineClass(name, {
    inject,
    decorators: [Phase(phase, { afterListen: true, autoStartup })],
    methods: { start: method('start'), stop: method('stop') },
  });
}

function routes(inject: unknown[] = [], answer: (...injected: any[]) => unknown = () => 'pong') {
  const type = defineClass('Routes', {
    inject,
    methods: {
      ping(this: any) {
        return answer(...this.injected);
      },
    },
  });
  Get()(type.prototype, 'ping', Object.getOwnPropertyDescriptor(type.prototype, 'ping')!);
  Controller()(type);
  return type;
}

const ping = async () => void journal.calls.push(await (await fetchLocal(port, '/')).text());
const listen = (app: INestApplication) => app.listen(port, '127.0.0.1');
const isOpen = (at = port) =>
  new Promise((resolve) => {
    const socket = connect(at, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });

async function create(providers: Provider[], spec: HttpAppSpec = {}) {
  const app = await createHttpApp({ providers, controllers: [routes()], ...spec });
  return { app, processor: app.get(LifecycleProcessor) };
}

it.each(PLATFORMS)(
  'on %s it starts last and stops first, and both can call the app',
  async (platform) => {
    const readiness: boolean[] = [];
    const call = () => (readiness.push(processor.isRunning()), ping());
    const Registry = afterListen('Registry', -5000, { start: call, stop: call });
    const { app, processor } = await create([Registry, journal.component('Top', 3000)], {
      platform,
      controllers: [routes([Registry])],
    });

    await listen(app);
    expect(journal.take()).toEqual(['start Top', 'start Registry', 'pong']);
    await app.close();
    expect(journal.take()).toEqual(['stop Registry', 'pong', 'stop Top']);
    expect(readiness).toEqual([true, false]);
    expect([journal.contexts['start Registry'].reason, log.warnings]).toEqual(['boot', []]);
  },
);

it('they are ordered among themselves by phase and by dependency', async () => {
  const Top = journal.component('Top', 3000);
  const Cache = journal.component('Cache', 'plain');
  const Dns = afterListen('Dns', 5, { inject: [Top, Cache] });
  const providers = [
    afterListen('Last', 9),
    afterListen('Hook', 1, { inject: [Dns] }),
    Dns,
    Top,
    Cache,
  ];
  const { app } = await create(providers);
  await listen(app);
  expect(journal.take()).toEqual([
    'start Top',
    'start Cache',
    'start Dns',
    'start Hook',
    'start Last',
  ]);
  await app.close();
  expect(journal.take()).toEqual(['stop Last', 'stop Hook', 'stop Dns', 'stop Top', 'stop Cache']);
});

it('provideLifecycle() and register() take the option, also for a moved hook', async () => {
  const note = (text: string) => async () => void journal.calls.push(`${text} ${await isOpen()}`);
  const Consul = defineClass('Consul', {
    methods: { onModuleInit: note('init'), onApplicationShutdown: note('last') },
  });
  const moved = provideLifecycle(Consul, {
    afterListen: true,
    start: 'onModuleInit',
    stop: 'onApplicationShutdown',
  });
  const { app, processor } = await create([Consul, moved]);
  await app.init();
  processor.register({ name: 'webhook', phase: 1, afterListen: true, start: note('webhook') });
  await listen(app);
  await app.close();
  expect(journal.calls).toEqual(['init true', 'webhook true', 'last true']);
});

it.each([undefined, 'onModuleDestroy', 'beforeApplicationShutdown'] as const)(
  'it stops before preStopDelay and before every hook, with stopOn: %s',
  async (stopOn) => {
    const stopped = gate();
    const Hooked = defineClass('Hooked', {
      methods: { onModuleDestroy: () => journal.calls.push('destroy') },
    });
    const Registry = afterListen('Registry', 0, { stop: () => stopped.opened });
    const { app } = await create([Registry, Hooked], { options: { preStopDelay: 20, stopOn } });
    await listen(app);
    const closed = app.close();
    await ping();
    expect(journal.take()).toEqual(['start Registry', 'stop Registry', 'pong']);
    expect(log.lines).not.toContainEqual(expect.stringContaining('Still serving'));
    stopped.open();
    await closed;
    expect(log.lines).toContainEqual(expect.stringContaining('Still serving'));
    expect(journal.take()).toEqual(['destroy']);
  },
);

it('a request that injects it and outlasts its stop is no loss', async () => {
  const [entered, released] = [gate(), gate()];
  const Registry = afterListen('Registry', 0, { stop: () => void setImmediate(released.open) });
  const answer = () => (entered.open(), released.opened.then(() => 'pong'));
  const { app } = await create([Registry], {
    controllers: [routes([Registry], answer)],
    options: { audit: true },
  });
  await listen(app);
  const answered = ping();
  await entered.opened;
  await Promise.all([app.close(), answered]);
  expect([journal.calls, log.warnings]).toEqual([['start Registry', 'stop Registry', 'pong'], []]);
});

it('in an app that never listens, nothing starts it', async () => {
  const app = await boot([afterListen('Registry'), journal.component('Db', 0)]);
  expect(app.processor.isRunning()).toBe(true);
  await app.processor.start();
  await app.processor.checkpoint(() => {});
  await app.close();
  expect(journal.calls).toEqual(['start Db', 'stop Db', 'start Db', 'stop Db']);
});

it('it does not start if the port is taken', async () => {
  await listen((await create([])).app);
  const { app } = await create([afterListen('Registry')]);
  expect(await rejectionOf(listen(app))).toMatchObject({ code: 'EADDRINUSE' });
  expect(journal.calls).toEqual([]);
});

describe('a start that fails', () => {
  const fail = () => Promise.reject(new Error('no registry'));

  it.each([
    ['express', true],
    ['fastify', true],
    ['express', false],
    ['fastify', false],
  ] as const)(
    'closes the port and stops everything, on %s with drainHttp: %s',
    async (platform, drainHttp) => {
      const { app, processor } = await create(
        [
          afterListen('First', 0, { stop: ping }),
          afterListen('Broken', 1, { start: fail }),
          journal.component('Db', -1),
        ],
        { platform, options: { drainHttp } },
      );
      await expectError(listen(app), 'START_FAILED', 'Broken', 'no registry');
      expect(journal.take()).toEqual([
        'start Db',
        'start First',
        'start Broken',
        'stop First',
        'pong',
        'stop Db',
      ]);
      expect([await isOpen(), processor.isRunning()]).toEqual([false, false]);

      await expectError(listen(app), 'START_FAILED', 'Broken');
      await app.close();
      expect([await isOpen(), journal.calls]).toEqual([false, []]);
    },
  );

  it('lets a request in flight finish before the database stops', async () => {
    const [entered, released] = [gate(), gate()];
    let answered!: Promise<void>;
    const start = () => ((answered = ping()), entered.opened.then(fail));
    const answer = () => (
      entered.open(),
      released.opened.then(() => (journal.calls.push('answer'), 'pong'))
    );
    const { app, processor } = await create(
      [afterListen('Broken', 0, { start }), journal.component('Db', -1)],
      {
        controllers: [routes([], answer)],
      },
    );
    processor.events$.subscribe(
      (event) => 'name' in event && event.name === 'HTTP server' && released.open(),
    );
    await expectError(listen(app), 'START_FAILED');
    await answered;
    expect(journal.calls.filter((call) => call !== 'pong')).toEqual([
      'start Db',
      'start Broken',
      'answer',
      'stop Db',
    ]);
  });
});

describe('while it is starting', () => {
  async function begin(start: ComponentSpec['start']) {
    const begun = gate();
    const Slow = afterListen('Slow', 1, { start: (context) => (begun.open(), start!(context)) });
    const web = await create([
      afterListen('First', 0),
      Slow,
      afterListen('Next', 2),
      journal.component('Db', -1),
    ]);
    const listening = listen(web.app);
    watch(listening);
    await begun.opened;
    journal.take();
    return { ...web, listening };
  }
  const untilAborted: ComponentSpec['start'] = ({ signal }) =>
    new Promise((resolve) => signal.addEventListener('abort', () => setImmediate(resolve)));

  it('close() aborts it, and stops what has started', async () => {
    const { app, listening } = await begin(untilAborted);
    await app.close();
    await expectError(listening, 'START_CANCELLED', 'Slow');
    expect(journal.calls).toEqual(['stop Slow', 'stop First', 'stop Db']);
  });

  it('stop() cancels it like any boot', async () => {
    const { processor, listening } = await begin(untilAborted);
    await processor.stop();
    await expectError(listening, 'START_CANCELLED');
    expect([journal.calls, await isOpen()]).toEqual([
      ['stop Slow', 'stop First', 'stop Db'],
      false,
    ]);
  });

  it('pause() waits for it, and start() does not call it twice', async () => {
    const started = gate();
    const { processor, listening } = await begin(() => started.opened);
    const operations = [processor.start(), processor.pause()];
    await settle();
    expect(journal.calls).toEqual([]);
    started.open();
    await Promise.all([listening, ...operations]);
    expect(journal.calls).toEqual([
      'start Next',
      'stop Next',
      'stop Slow',
      'stop First',
      'stop Db',
    ]);
  });
});

describe('the operations', () => {
  const providers = () => [afterListen('Registry', 0), journal.component('Worker', 1000)];
  const STOPS = ['stop Registry', 'stop Worker'];
  const STARTS = ['start Worker', 'start Registry'];

  it('stop it first and start it last', async () => {
    const { app, processor } = await create(providers());
    await listen(app);
    journal.take();
    await processor.pause().then(() => processor.resume());
    await processor.stop().then(() => processor.start());
    await processor.checkpoint(() => {});
    expect(journal.calls).toEqual([STOPS, STARTS, STOPS, STARTS, STOPS, STARTS].flat());
  });

  it.each([
    ['pause', 'resume'],
    ['stop', 'start'],
  ] as const)('after %s(), listen() leaves it to %s()', async (down, up) => {
    const { app, processor } = await create(providers());
    await app.init();
    await processor[down]();
    await listen(app);
    expect(journal.take()).toEqual(['start Worker', 'stop Worker']);
    await processor[up]();
    expect(journal.take()).toEqual(STARTS);
  });

  it('skipPhases and autoStartup leave it to start()', async () => {
    const waiting = [afterListen('Skipped', 7), afterListen('Manual', 8, { autoStartup: false })];
    const { app, processor } = await create(waiting, { options: { skipPhases: 7 } });
    await listen(app);
    expect(journal.calls).toEqual([]);
    await processor.start();
    expect(journal.calls).toEqual(['start Skipped', 'start Manual']);
  });
});

describe('in a lazily loaded module', () => {
  const lazy = (name: string) =>
    defineModule(name, {
      providers: [afterListen(`${name} hook`, 0), journal.component(`${name} client`, 5)],
    });

  it('it waits for the port, or starts with the load once the port is open', async () => {
    const { app } = await create([]);
    await app.init();
    await app.get(LazyModuleLoader).load(() => lazy('A'));
    expect(journal.take()).toEqual(['start A client']);
    await listen(app);
    await app.get(LazyModuleLoader).load(() => lazy('B'));
    expect(journal.take()).toEqual(['start A hook', 'start B client', 'start B hook']);
  });

  it('a start can call a route that loads one', async () => {
    const load = (loader: LazyModuleLoader) => loader.load(() => lazy('A')).then(() => 'pong');
    const { app } = await create([afterListen('Registry', 0, { start: ping })], {
      controllers: [routes([LazyModuleLoader], load)],
    });
    await listen(app);
    expect(journal.calls).toEqual(['start Registry', 'start A client', 'start A hook', 'pong']);
  });
});

describe('with a transport', () => {
  @Controller()
  class Messages {
    @MessagePattern('ping')
    ping() {}
  }
  const tcp = (at: number) => ({
    transport: Transport.TCP as const,
    options: { host: '127.0.0.1', port: at },
  });
  const notePort = async () => void journal.calls.push(`open: ${await isOpen()}`);

  async function createMicroservice(spec: ComponentSpec, controllers: any[] = [Messages]) {
    const Root = defineModule('AppModule', {
      imports: [OrderedLifecycleModule.forRoot()],
      controllers,
      providers: [afterListen('Registry', 0, spec)],
    });
    const app = await NestFactory.createMicroservice(Root, {
      ...tcp(port),
      logger: log,
      abortOnError: false,
    });
    closeAfterTest(app);
    return app;
  }

  it('a hybrid app waits for the HTTP port', async () => {
    const { app } = await create([afterListen('Registry', 0, { start: notePort })], {
      controllers: [Messages],
    });
    app.connectMicroservice(tcp(0));
    await app.init();
    await app.startAllMicroservices();
    expect(journal.calls).toEqual([]);
    await listen(app);
    expect(journal.calls).toEqual(['start Registry', 'open: true']);
  });

  it('a microservice waits for its own port, and still has it during the stop', async () => {
    const app = await createMicroservice({ start: notePort, stop: notePort });
    await app.listen();
    await app.close();
    expect(journal.calls).toEqual(['start Registry', 'open: true', 'stop Registry', 'open: true']);
  });

  it.each([[[Messages]], [[]]])(
    'a failed start closes the port of a microservice (%#)',
    async (controllers) => {
      const app = await createMicroservice(
        { start: () => Promise.reject(new Error('no')) },
        controllers,
      );
      await expectError(app.listen(), 'START_FAILED');
      expect(await isOpen()).toBe(false);
    },
  );
});

it('an ordinary component that depends on one fails the boot, with the path', async () => {
  const Registry = afterListen('Registry');
  const Lookup = defineClass('Lookup', { inject: [Registry] });
  const providers = [
    journal.component('Db', -1),
    journal.component('Worker', 1000, { inject: [Lookup] }),
    Lookup,
    Registry,
  ];
  await expectError(
    boot(providers),
    'ORDER_CONFLICT',
    /Worker \(\w+\) -> Lookup \(\w+\) -> Registry \(\w+\)\. Give Worker/,
  );
  expect(journal.calls).toEqual([]);
  const { processor } = await compile(providers);
  await expectError(() => processor.plan(), 'ORDER_CONFLICT');
});

it('the option has to be a boolean', async () => {
  await expectError(
    () => Phase(0, { afterListen: 'yes' as never })(class Registry {}),
    'INVALID_ARGUMENT',
    'afterListen',
  );
});

it('the plan shows them in a place of their own, and the timeline has their calls', async () => {
  const Db = journal.component('Db', -1000);
  const { app, processor } = await create([afterListen('Registry', 2000, { inject: [Db] }), Db], {
    options: { timeline: true },
  });
  expect(formatPlan(processor.plan()).replaceAll(' (AppModule)', '').split('\n')).toEqual([
    'Start',
    '  phase -1000',
    '    Db',
    'Start after listen() has opened the port',
    '  phase 2000',
    '    Registry: needs Db',
    'Entrances',
    '  HTTP server: drains in phase 2000',
    'Stop first, while the app still serves',
    '  phase 2000',
    '    Registry',
    'Stop',
    '  phase -1000',
    '    Db',
  ]);
  expect(formatPlan(processor.plan(), 'mermaid')).toMatch(
    /subgraph startAfterListen .*\n.*\n\s+n0\["Registry/,
  );

  const before = processor.plan();
  await listen(app);
  expect(processor.plan()).toEqual(before);
  await app.close();
  const kinds = processor
    .timeline()
    .spans.flatMap(({ name, kind }) => (name === 'Registry' ? kind : []));
  expect(kinds).toEqual(['construction', 'start', 'stop']);
});
