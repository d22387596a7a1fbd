// test/services has the same on a real package.
import { describe, expect, it } from '@jest/globals';
import { Inject, Injectable, Scope, SetMetadata } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import {
  formatPlan,
  Phase,
  Phases,
  provideEntrance,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, expectError } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { log } from '../../support/log.js';
import { gate, never, settle, sleep, watch } from '../../support/time.js';

const KEY = Symbol('handler');

/** A package whose client binds the prototype's method in its hook. */
function definePackage(scene: Scene, Db = scene.Db, scope = Scope.DEFAULT) {
  @Injectable({ scope })
  class Orders {
    constructor(@Inject(Db) readonly db: unknown) {}
    @SetMetadata(KEY, 'orders')
    handle(task: () => unknown = scene.work) {
      return task.call(this);
    }
  }
  @Injectable()
  class Client {
    deliver!: (task?: () => unknown) => unknown;
    constructor(private readonly moduleRef: ModuleRef) {}
    async onModuleInit() {
      this.deliver = Orders.prototype.handle.bind(await this.moduleRef.resolve(Orders));
      scene.calls.push('subscribe');
    }
    onApplicationShutdown() {
      scene.calls.push('unsubscribe');
    }
  }
  const providers = (options = {}) => [
    Db,
    Orders,
    Client,
    provideEntrance(Client, {
      handlers: KEY,
      open: 'onModuleInit',
      close: 'onApplicationShutdown',
      ...options,
    }),
  ];
  return { Orders, Client, providers };
}

it.each([
  [Phases.INFRASTRUCTURE, Scope.DEFAULT],
  [Phases.HTTP, Scope.DEFAULT],
  [Phases.WORKERS, Scope.REQUEST],
])(
  'opens after a dependency in phase %i, and drains before it, in scope %s',
  async (phase, scope) => {
    const scene = new Scene();
    const { Client, providers } = definePackage(
      scene,
      scene.component('Db', phase, { start: () => sleep(5) }),
      scope,
    );
    const app = await boot(providers());
    void app.get(Client).deliver();
    const { closed } = await beginClose(app, 'Client');
    await sleep(20).then(() => scene.released.open());
    await closed;
    await app.close();
    expect([scene.calls, log.warnings]).toEqual([
      ['start Db', 'subscribe', 'begin work', 'unsubscribe', 'end work', 'stop Db'],
      [],
    ]);
  },
);

it('waits for a handler that is called after the drain', async () => {
  const scene = new Scene();
  const { Client, providers } = definePackage(scene);
  const app: any = await boot([
    ...providers(),
    scene.component('Late', 0, { stop: () => void app.get(Client).deliver() }),
  ]);
  const closed = app.close();
  await scene.entered.opened.then(() => sleep(20)).then(() => scene.released.open());
  await closed;
  expect(scene.calls.slice(-2)).toEqual(['end work', 'stop Db']);
});

it('leaves a method its metadata, this, arguments, results and errors', async () => {
  const { Orders, providers } = definePackage(new Scene());
  const orders = (await boot(providers())).get(Orders);
  const special = Object.assign(Promise.resolve(), { cancel() {} });
  expect([Reflect.getMetadata(KEY, orders.handle), orders.handle.name]).toEqual([
    'orders',
    'handle',
  ]);
  expect(
    orders.handle(function (this: unknown) {
      return this;
    }),
  ).toBe(orders);
  expect(orders.handle(() => special)).toBe(special);
  expect(() => orders.handle(() => JSON.parse('{'))).toThrow(SyntaxError);
  await expect(orders.handle(() => Promise.reject(new Error('no')))).rejects.toThrow('no');
});

it("two apps do not count each other's calls", async () => {
  const scene = new Scene();
  const { Client, providers } = definePackage(scene);
  const [idle, busy] = [await boot(providers()), await boot(providers())];
  void busy.get(Client).deliver();
  await idle.close();
  expect([scene.calls.at(-1), log.warnings]).toEqual(['stop Db', []]);
  scene.released.open();
});

it("calls functions once the package's own hooks have returned, and finds handlers with one", async () => {
  const scene = new Scene();
  const { Orders, providers } = definePackage(scene);
  const handlers = (method: any, type: unknown) => type === Orders && method.name === 'handle';
  const [open, close] = ['open', 'close'].map(
    (word) => (client: any) => scene.calls.push(`${word} ${typeof client.deliver}`),
  );
  const app = await boot(providers({ handlers, open, close, name: 'PubSub', phase: 5 }));
  expect(formatPlan(app.processor.plan())).toContain(
    'PubSub: drains in phase 5; handled by Orders',
  );
  await app.close();
  expect(scene.calls).toEqual([
    'subscribe',
    'start Db',
    'open function',
    'close function',
    'stop Db',
    'unsubscribe',
  ]);
});

it('opens after the start of a client that is a component, and drains before its stop', async () => {
  const scene = new Scene();
  const { Client, providers } = definePackage(scene);
  const [start, stop, open, close] = ['start', 'stop', 'open', 'close'].map(
    (word) => () => scene.calls.push(word),
  );
  await (
    await boot([
      ...providers({ open, close }),
      provideLifecycle(Client, { phase: 1500, start, stop }),
    ])
  ).close();
  expect(scene.calls.slice(2, 6)).toEqual(['start', 'open', 'close', 'stop']);
});

it('moves onApplicationBootstrap to no earlier than every onModuleInit', async () => {
  const scene = new Scene();
  const Client = defineClass('Client', {
    methods: { onApplicationBootstrap: () => scene.calls.push('open') },
  });
  const Slow = defineClass('Slow', {
    methods: { onModuleInit: () => sleep(5).then(() => scene.calls.push('init')) },
  });
  await boot([
    Client,
    Slow,
    provideEntrance(Client, { handlers: () => false, open: 'onApplicationBootstrap', close() {} }),
  ]);
  expect(scene.calls).toEqual(['init', 'open']);
});

it.each([Phases.WORKERS, 7])(
  'is held back by skipPhases in phase %i, until start()',
  async (phase) => {
    const scene = new Scene();
    const app = await boot({
      options: { skipPhases: [phase] },
      providers: definePackage(scene).providers({ phase }),
    });
    expect([scene.take(), log.warnings]).toEqual([['start Db'], []]);
    expect(formatPlan(app.processor.plan())).toContain(
      'calls onModuleInit(), onApplicationShutdown(); held back by skipPhases',
    );
    await app.processor.start();
    expect(scene.calls).toEqual(['subscribe']);
  },
);

it.each([
  ['throws', () => Promise.reject(new Error('no')), 'START_FAILED'],
  ['hangs', never, 'START_TIMEOUT'],
])('an open that %s fails the boot, and leaves nothing running', async (_, open, code) => {
  const scene = new Scene();
  const options = { timeoutPerStartupPhase: 20, timeoutPerShutdownPhase: 20 };
  await expectError(
    boot({ options, providers: definePackage(scene).providers({ open }) }),
    code,
    'Client',
  );
  expect(scene.calls.at(-1)).toBe('stop Db');
});

it.each([
  ['throws', () => Promise.reject(new Error('no')), 'errors'],
  ['hangs', never, 'warnings'],
] as const)(
  'a close that %s is logged, and the handlers are still waited for',
  async (_, fault, kind) => {
    const [scene, closing] = [new Scene(), gate()];
    const { Client, providers } = definePackage(scene);
    const close = () => (closing.open(), fault());
    const app = await boot({
      options: { timeoutPerShutdownPhase: 300 },
      providers: providers({ close }),
    });
    void app.get(Client).deliver();
    const closed = app.close();
    const view = watch(closed);
    await closing.opened.then(settle).then(settle);
    expect(view.state).toBe('pending');
    scene.released.open();
    await closed;
    expect([scene.calls.slice(3, 5), log[kind]]).toEqual([
      ['end work', 'stop Db'],
      [expect.stringContaining('Client')],
    ]);
  },
);

describe('a mistake is reported:', () => {
  it.each([
    [{ handlers: undefined }, 'handlers must be the metadata key'],
    [{ close: undefined }, 'close is missing'],
    [{ close: 'onModuleInit' }, "close must be a function, or one or a list of 'onModuleDestroy'"],
    [{ open: 5 }, 'open must be a function'],
    [{ phase: NaN }, 'phase must be a finite number'],
    [{ name: '' }, 'name must be'],
    [{ stop() {} }, 'there is no option "stop"'],
  ])('%j', async (options, message) => {
    await expectError(
      () => definePackage(new Scene()).providers(options),
      'INVALID_ARGUMENT',
      'provideEntrance(Client)',
      message,
    );
  });

  it('an unknown token, a second declaration, a scoped client and a hook that is moved twice', async () => {
    const declare = (token: any) => provideEntrance(token, { handlers: KEY, close() {} });
    const { Client, providers } = definePackage(new Scene());
    const Scoped = defineClass('Scoped', { decorators: [Injectable({ scope: Scope.REQUEST })] });
    await expectError(boot([declare('missing')]), 'UNKNOWN_TOKEN', 'missing');
    await expectError(boot([...providers(), declare(Client)]), 'INVALID_TARGET', 'twice');
    await expectError(boot([Scoped, declare(Scoped)]), 'INVALID_TARGET', 'Name a singleton');
    await expectError(
      boot([...providers(), provideLifecycle(Client, { start: 'onModuleInit' })]),
      'INVALID_ARGUMENT',
      'Keep one',
    );
  });

  it('a key that matches no method, and skipPhases without an open', async () => {
    const providers = definePackage(new Scene()).providers({ handlers: 'typo', open: undefined });
    await (await compile({ options: { skipPhases: 'WORKERS' }, providers })).init();
    expect(log.warnings).toEqual([
      expect.stringContaining('no method matches the key "typo"'),
      expect.stringContaining('cannot hold back Client'),
    ]);
  });
});

it('opens as soon as a component says that it runs, although nothing has called its start()', async () => {
  let [isConnected, isOpen, wasOpenInHook] = [false, false, false];
  const Db = defineClass('Db', {
    decorators: [Phase()],
    methods: {
      onModuleInit: () => settle().then(() => (isConnected = true)),
      isRunning: () => isConnected,
      start() {},
    },
  });
  const { Orders } = definePackage(new Scene(), Db);
  const Client = defineClass('Client');
  const entrance = provideEntrance(Client, {
    handlers: KEY,
    open: () => void (isOpen = true),
    close() {},
  });
  const Later = defineClass('Later', {
    methods: { onModuleInit: () => settle().then(() => (wasOpenInHook = isOpen)) },
  });
  const Feature = defineModule('Feature', { providers: [Db, Orders, Client, entrance] });
  await boot({ imports: [Feature], providers: [Later] });
  expect(wasOpenInHook).toBe(true);
});
