// A hook drains a queue or closes a consumer, whose jobs are another provider's methods.
import { stat } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { filter, firstValueFrom, interval } from 'rxjs';
import { bootAudited, findingsAtClose } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { gate, settle, sleep } from '../../support/time.js';

const defineHandler = (inject: any[] = []) =>
  defineClass('Handler', { inject, methods: { handle: settle, audit: settle } });

const defineCloser = (client: any) =>
  defineClass('Closer', {
    inject: [client],
    methods: {
      async onApplicationShutdown(this: any) {
        await this.injected[0].close();
      },
    },
  });

describe('a consumer whose close() awaits its loop', () => {
  class Client {
    private readonly closing = gate();
    private loop?: Promise<void>;
    handled = 0;
    constructor(handler?: any) {
      if (handler) this.loop = consume(this, this.closing.opened, handler);
    }
    async close() {
      this.closing.open();
      await this.loop;
    }
  }
  async function consume(client: Client, from: Promise<void>, handler: any) {
    await from;
    for (; client.handled < 3; client.handled++) await handler.handle();
  }

  it.each(['a factory', 'main.ts'])('makes no late calls, if it is wired in %s', async (place) => {
    const Handler = defineHandler();
    const inject = place === 'a factory' ? [Handler] : [];
    const client = { provide: Client, inject, useFactory: (handler: any) => new Client(handler) };
    const app = await bootAudited([Handler, client, defineCloser(Client)]);
    const made: any = app.get(Client);
    made.loop ??= consume(made, made.closing.opened, app.get(Handler));
    expect([await findingsAtClose(app), made.handled]).toEqual([[], 3]);
  });
});

it.each<[string, (next: () => void) => unknown]>([
  ['setImmediate()', (next) => setImmediate(next)],
  ['setTimeout()', (next) => setTimeout(next, 1)],
  ['the callback of a file', (next) => stat('package.json', next)],
])('the jobs of an awaited queue are not late if %s follows each', async (_, defer) => {
  const Handler = defineHandler();
  const [closing, drained] = [gate(), gate()];
  let left = 3;
  function post(this: any) {
    const next = () =>
      left-- > 0 ? this.injected[0].handle().then(() => defer(next)) : drained.open();
    void closing.opened.then(next);
  }
  const Routes = defineClass('Routes', { inject: [Handler], methods: { post } });
  const onApplicationShutdown = () => (closing.open(), drained.opened);
  const Queue = defineClass('Queue', { methods: { onApplicationShutdown } });
  const app = await bootAudited([Handler, Routes, Queue]);
  app.get(Routes).post();
  expect(await findingsAtClose(app)).toEqual([]);
});

it('a pool that wakes its hook for the last task has waited for tasks of every kind', async () => {
  class Pool {
    private readonly closing = gate();
    private readonly idle = gate();
    private running = 0;
    add(task: () => Promise<unknown>) {
      const turn = this.running++ === 0 ? this.closing.opened : this.closing.opened.then(settle);
      void turn.then(task).then(() => --this.running === 0 && this.idle.open());
    }
    async onApplicationShutdown() {
      this.closing.open();
      await this.idle.opened;
    }
  }
  const Handler = defineHandler();
  const app = await bootAudited([Handler, Pool]);
  app.get(Pool).add(() => app.get(Handler).handle());
  app.get(Pool).add(() => app.get(Handler).audit().then(settle));
  expect(await findingsAtClose(app)).toEqual([]);
});

describe('a call from a provider that shares a client with the hook', () => {
  async function findingsWith(close: (state: { entered: () => void; isDone: boolean }) => unknown) {
    const entered = gate();
    const state = { entered: entered.open, isDone: false };
    const Client = defineClass('Client', { methods: { wait: close } });
    const Handler = defineHandler();
    function onModuleInit(this: any) {
      void entered.opened.then(() => this.injected[0].handle()).then(() => (state.isDone = true));
    }
    async function onApplicationShutdown(this: any) {
      for (let batch = 0; batch < 4; batch++) await this.injected[0].wait(state);
    }
    const app = await bootAudited([
      Client,
      Handler,
      defineClass('Feature', { inject: [Handler, Client], methods: { onModuleInit } }),
      defineClass('Closer', { inject: [Client], methods: { onApplicationShutdown } }),
    ]);
    return findingsAtClose(app);
  }

  it('is not late if the client polls for its jobs, as pg-boss does', async () => {
    const findings = await findingsWith(async (state) => {
      state.entered();
      while (!state.isDone) await sleep(1);
    });
    expect(findings).toEqual([]);
  });

  it('is late if the hook only makes several slow calls of the client', async () => {
    const findings = await findingsWith((state) => (state.entered(), sleep(1)));
    expect(findings).toEqual(['late Handler#handle x1 by Feature#onModuleInit']);
  });
});

it.each(['polls for', 'awaits'])(
  'a hook %s the jobs of a provider that it injects only through another',
  async (way) => {
    const Handler = defineHandler();
    const Facade = defineClass('Facade', { inject: [Handler] });
    const closing = gate();
    let isDone = false;
    const job = closing.opened.then(() => app.get(Handler).handle()).then(() => (isDone = true));
    async function poll() {
      closing.open();
      while (!isDone) await sleep(1);
    }
    const onApplicationShutdown = way === 'awaits' ? () => (closing.open(), job) : poll;
    const Owner = defineClass('Owner', { inject: [Facade], methods: { onApplicationShutdown } });
    const app: any = await bootAudited([Handler, Facade, Owner]);
    expect(await findingsAtClose(app)).toEqual([]);
  },
);

it('a hook that only awaits the loop of a factory has waited for its jobs', async () => {
  const Handler = defineHandler();
  const closing = gate();
  let loop: Promise<unknown>;
  const useFactory = (handler: any) => void (loop = closing.opened.then(() => handler.handle()));
  const Closer = defineClass('Closer', {
    methods: { onApplicationShutdown: () => (closing.open(), loop) },
  });
  const app = await bootAudited([
    Handler,
    Closer,
    { provide: 'loop', inject: [Handler], useFactory },
  ]);
  expect(await findingsAtClose(app)).toEqual([]);
});

it("a hook polls with RxJS's interval, even if that fires only once", async () => {
  const closing = gate();
  class Writer {
    isDone = false;
    async write() {
      this.isDone = true;
    }
    async onApplicationShutdown() {
      setImmediate(closing.open);
      await firstValueFrom(interval(20).pipe(filter(() => this.isDone)));
    }
  }
  const app = await bootAudited([Writer]);
  void closing.opened.then(() => app.get(Writer).write());
  expect(await findingsAtClose(app)).toEqual([]);
});

it('a call is late if a test makes it, and lets the hook go on from a callback', async () => {
  const [entered, released] = [gate(), gate()];
  const onApplicationShutdown = () => (entered.open(), released.opened);
  const Writer = defineClass('Writer', { methods: { write: settle, onApplicationShutdown } });
  const app = await bootAudited([Writer]);
  void entered.opened.then(() => app.get(Writer).write()).then(() => setImmediate(released.open));
  expect(await findingsAtClose(app)).toEqual(['late Writer#write x1']);
});
