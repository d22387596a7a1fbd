// Gateways whose clients are slow, silent or never idle.
import { EventEmitter, once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, UseInterceptors } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway, WebSocketServer } from '@nestjs/websockets';
import { ApplicationLifetime } from 'nestjs-ordered-lifecycle';
import { concat, fromEvent, interval, NEVER, of, timer } from 'rxjs';
import { map, take, takeUntil } from 'rxjs/operators';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { freePorts } from '../../harness/ports.js';
import { createCertificate } from '../../support/certificate.js';
import { onCleanup } from '../../support/cleanup.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { createHttpApp, type HttpAppSpec } from '../../support/http.js';
import { HUGE, MEGABYTE, openLink, repeat, until } from '../../support/links.js';
import { log } from '../../support/log.js';
import { NEST_MAJOR } from '../../support/nest-version.js';
import { fetchLocal } from '../../support/programs.js';
import { pass, sleep, timeOf, useFakeTimers, watch } from '../../support/time.js';

const GATEWAYS = 'WebSocket gateways';
type Kind = 'ws' | 'socket.io' | 'polling';

/** `received` has the messages by their event. `tell` expects no reply. */
async function connect(kind: Kind, port: number, { ca = '', path = '', ...ioOptions }: any = {}) {
  const received: Record<string, any[]> = {};
  const note = (event: string, data: unknown) => (received[event] ??= []).push(data);
  if (kind === 'ws') {
    const socket = new WebSocket(`ws${ca && 's'}://127.0.0.1:${port}`, { ca });
    onCleanup(() => socket.terminate());
    const replies = new EventEmitter().setMaxListeners(0);
    const closed = new Promise((resolve) => socket.on('close', resolve).on('error', () => {}));
    socket.on('message', (text) => {
      const { event, data, id } = JSON.parse(String(text));
      if (event) note(event, data);
      else replies.emit(String(id), data);
    });
    await once(socket, 'open');
    let ids = 0;
    const isOpen = () => socket.readyState === WebSocket.OPEN;
    const tell = (event: string, data = {}) =>
      isOpen() && (socket.send(JSON.stringify({ event, data })), true);
    const ask = (event: string, data = {}) => {
      const reply = once(replies, String(++ids)).then(([value]) => value);
      tell(event, { ...data, id: ids });
      return Promise.race([reply, closed.then(() => 'failed')]);
    };
    return { received, closed, tell, ask, raw: socket as any };
  }
  const socket = io(`http${ca && 's'}://127.0.0.1:${port}${path}`, {
    transports: [kind === 'polling' ? 'polling' : 'websocket'],
    reconnection: false,
    forceNew: true,
    ca,
    ...ioOptions,
  });
  onCleanup(() => socket.close());
  const closed = new Promise((resolve) => socket.onAny(note).on('disconnect', resolve));
  await new Promise<void>((resolve, reject) =>
    socket.on('connect', resolve).on('connect_error', reject),
  );
  // The client calls itself connected while its WebSocket is closing already.
  const isOpen = () =>
    socket.connected && ((socket.io.engine.transport as any).ws?.readyState ?? 1) === 1;
  const tell = (event: string, data = {}) => isOpen() && (socket.emit(event, data), true);
  const ask = (event: string, data = {}): Promise<any> =>
    socket.connected
      ? socket.emitWithAck(event, data).then(
          (reply) => reply.data,
          () => 'failed',
        )
      : Promise.resolve('failed');
  return { received, closed, tell, ask, raw: socket as any };
}

async function start(kind: Kind, spec: HttpAppSpec & { ownPort?: boolean; ws?: object } = {}) {
  const scene = new Scene();
  const [appPort, ownPort] = await freePorts(2);
  const counts = { noted: 0, begun: 0, ended: 0 };
  const passOn = { intercept: (_: unknown, next: any) => next.handle() };
  const tick = (data: unknown) => ({ event: 'tick', data });

  @WebSocketGateway(spec.ownPort ? ownPort : 0, { host: '127.0.0.1' })
  class Chat {
    @WebSocketServer() server: any;
    constructor(@Inject('lifetime') private readonly lifetime: ApplicationLifetime) {}

    @SubscribeMessage('held')
    async held(_: unknown, { id, size }: any) {
      const result = await scene.work();
      return { id, data: size ? 'x'.repeat(size) : result };
    }
    @SubscribeMessage('timed')
    async timed(_: unknown, { id, time = 0, size }: any) {
      counts.begun++;
      if (time) await sleep(time);
      counts.ended++;
      return { id, data: size ? 'x'.repeat(size) : 'done' };
    }
    @SubscribeMessage('note')
    @UseInterceptors(passOn)
    async note(_: unknown, { time, answers }: any) {
      if (time) await sleep(time);
      counts.noted++;
      return answers && tick('answer');
    }
    @SubscribeMessage('intercepted')
    @UseInterceptors(passOn)
    intercepted() {
      return scene.work();
    }
    @SubscribeMessage('confirm')
    async confirm(client: any) {
      await scene.work();
      return { data: await client.emitWithAck('sure?') };
    }
    @SubscribeMessage('stream')
    stream(_: unknown, { count = Infinity, every = 200 }: any) {
      return interval(every).pipe(take(count), map(tick));
    }
    @SubscribeMessage('quiet')
    quiet() {
      return concat(of(tick(0)), NEVER);
    }
    @SubscribeMessage('late')
    late() {
      return timer(9000).pipe(map(tick));
    }
    @SubscribeMessage('feed')
    feed() {
      return interval(200).pipe(map(tick), takeUntil(fromEvent(this.lifetime.stopping, 'abort')));
    }
  }

  @WebSocketGateway({ namespace: 'other' })
  class Other {
    @SubscribeMessage('quick')
    quick() {
      return { data: 'other' };
    }
  }

  @Controller()
  class Routes {
    constructor(@Inject(Chat) private readonly chat: Chat) {}
    @Get('quick')
    quick() {
      return 'quick';
    }
    @Get('slow')
    async slow() {
      scene.entered.open();
      await sleep(6000);
      return 'slow';
    }
    @Get('broadcast')
    async broadcast() {
      await scene.work();
      for (const data of [1, 2, 3]) {
        this.chat.server.emit('tick', data);
        await sleep(20);
      }
    }
  }

  const lifetime = spec.plain
    ? { provide: 'lifetime', useValue: {} }
    : { provide: 'lifetime', useExisting: ApplicationLifetime };
  const others = kind === 'ws' || spec.ownPort ? [] : [Other];
  const providers = [Chat, ...others, scene.Db, lifetime];
  const app = await createHttpApp({ ...spec, controllers: [Routes], providers });
  if (kind === 'ws') app.useWebSocketAdapter(new (WsAdapter as any)(app, spec.ws));
  await app.listen(appPort, '127.0.0.1');
  scene.take();
  const port = spec.ownPort ? ownPort : appPort;
  return { app, scene, counts, port, appPort, chat: app.get(Chat) };
}

describe.each([
  ['ws', 'express', false],
  ['ws', 'fastify', true],
  ['socket.io', 'fastify', false],
  ['socket.io', 'express', true],
  ['polling', 'express', false],
  ['polling', 'fastify', false],
  ['polling', 'express', true],
] as const)('%s on %s (own port: %s)', (kind, platform, ownPort) => {
  const spec = { platform, ownPort };

  it('runs and answers what a client sends while its handler runs', async () => {
    const { app, scene, counts, port } = await start(kind, spec);
    const client = await connect(kind, port);
    const reply = client.ask('held');
    await scene.entered.opened;
    const { closed } = await beginClose(app, GATEWAYS);
    for (let round = 0; round < 5; round++) {
      client.tell('note');
      expect(await client.ask('timed', { time: 30 })).toBe('done');
    }
    scene.released.open();
    await closed;
    expect([await reply, counts.noted, await client.closed, log.warnings]).toEqual([
      'work',
      5,
      kind === 'ws' ? 1001 : 'transport close',
      [],
    ]);
  });

  it('delivers a large reply over a slow link to a client that keeps sending', async () => {
    const { app, scene, counts, port } = await start(kind, spec);
    const link = await openLink(port, { bandwidth: 2 * MEGABYTE, delay: 5 });
    const client = await connect(kind, link.port);
    const reply = client.ask('held', { size: MEGABYTE });
    let sent = 0;
    repeat(10, () => client.tell('note') && sent++);
    await Promise.all([scene.entered.opened, until(() => counts.noted > 0)]);
    const { closed } = await beginClose(app, GATEWAYS);
    scene.released.open();
    await closed;
    expect([(await reply).length, log.warnings]).toEqual([MEGABYTE, []]);
    // A client keeps what it emits while a write of its own is under way, and drops that at the close.
    if (kind === 'ws') expect(counts.noted).toBe(sent);
    if (kind === 'socket.io') expect(counts.noted).toBeGreaterThanOrEqual(sent - 1);
  });

  it('refuses a new client before its handshake', async () => {
    const { app, scene, port } = await start(kind, spec);
    void (await connect(kind, port)).ask('held');
    await scene.entered.opened;
    await beginClose(app, GATEWAYS);
    await expect(connect(kind, port)).rejects.toBeDefined();
    scene.released.open();
  });
});

describe.each(['ws', 'socket.io'] as const)('%s', (kind) => {
  /** The client has asked for a reply, and has stopped reading before that came. */
  async function startWithFrozenClient(size: number, spec: Parameters<typeof start>[1] = {}) {
    const gateway = await start(kind, spec);
    const link = await openLink(gateway.port);
    const client = await connect(kind, link.port);
    const reply = client.ask('held', { size });
    await gateway.scene.entered.opened;
    link.freeze();
    useFakeTimers();
    return { ...gateway, link, client, reply };
  }

  // With ws, plain Nest destroys the socket.
  it.each(kind === 'ws' ? [false] : [true, false])(
    'a reply of 12 MB waits for a client that pauses for 2 s (plain Nest: %s)',
    async (plain) => {
      const { app, scene, link, reply } = await startWithFrozenClient(HUGE, { plain });
      scene.released.open();
      await pass(1);
      const closed = app.close();
      await pass(2000);
      link.thaw();
      await closed;
      expect([(await reply).length, log.warnings]).toEqual([HUGE, []]);
    },
  );

  it.each([false, true])(
    'a reply that its client never reads is lost after 10 s (own port: %s)',
    async (ownPort) => {
      const { app, scene } = await startWithFrozenClient(HUGE, { ownPort });
      scene.released.open();
      const time = await timeOf(app.close());
      expect([time >= 10_000, time < 11_000, scene.calls.at(-1), log.losses]).toEqual([
        true,
        true,
        'stop Db',
        [expect.stringMatching(/gateways ran out of time.*a reply of Chat\.held.*shutdownTimeout/)],
      ]);
    },
  );

  it('no short timer ends the wait for a client that is owed a small reply', async () => {
    const { app, scene, link, reply } = await startWithFrozenClient(1);
    const closing = watch(app.close());
    await pass(500);
    scene.released.open();
    await pass(7000);
    expect(closing.state).toBe('pending');
    link.thaw();
    await until(() => closing.state === 'resolved');
    expect([await reply, log.losses]).toEqual(['x', []]);
  });

  it.each([
    [1, 0, 2000],
    [MEGABYTE / 2, 5000, 10_000],
  ])(
    'a silent client whose last reply had %i bytes costs from %i to %i ms, and no loss',
    async (size, least, most) => {
      const { app, port } = await start(kind);
      const link = await openLink(port);
      await (await connect(kind, link.port)).ask('timed', { size });
      link.freeze();
      useFakeTimers();
      const time = await timeOf(app.close());
      expect([time > least, time < most, log.losses]).toEqual([true, true, []]);
    },
  );

  it.each([true, false])(
    'a client that emits every 20 ms beside a slow handler loses at most one (plain Nest: %s)',
    async (plain) => {
      const { app, counts, port } = await start(kind, { plain });
      const client = await connect(kind, port);
      useFakeTimers();
      void client.ask('timed', { time: 3000 });
      await until(() => counts.begun === 1);
      let sent = 0;
      const closing = watch(app.close());
      while (closing.state === 'pending') {
        if (client.tell('note')) sent++;
        await pass(20);
      }
      expect([sent - counts.noted <= 1, counts.ended, log.warnings]).toEqual([
        true,
        plain ? 0 : 1,
        [],
      ]);
    },
  );

  it('a client that asks again at each reply is closed after the first', async () => {
    const { app, counts, port } = await start(kind);
    const client = await connect(kind, port);
    useFakeTimers();
    const replies: string[] = [];
    const asking = (async () => {
      while (replies.at(-1) !== 'failed') replies.push(await client.ask('timed', { time: 6000 }));
    })();
    await until(() => counts.begun === 1);
    expect(await timeOf(app.close())).toBeLessThan(7000);
    await asking;
    expect([replies, counts.begun, log.losses]).toEqual([['done', 'failed'], 1, []]);
  });

  it.each([200, 3000])(
    'a client whose calls of %i ms overlap gets every reply or a failure, and loses no event',
    async (time) => {
      const { app, counts, port } = await start(kind);
      const client = await connect(kind, port);
      useFakeTimers();
      const replies: Promise<string>[] = [];
      let sent = 0;
      const stop = repeat(100, () => {
        if (client.tell('note', { time: 150 })) sent++;
        replies.push(client.ask('timed', { time }));
      });
      await pass(time + 100, 100);
      expect(await timeOf(app.close())).toBeLessThan(10_000);
      stop();
      const answered = (await Promise.all(replies)).filter((reply) => reply === 'done');
      expect([counts.ended, counts.begun, log.losses]).toEqual([
        answered.length,
        answered.length,
        [],
      ]);
      expect(sent - counts.noted).toBeLessThanOrEqual(kind === 'ws' ? 0 : 1);
      expect(log.lines).toContainEqual(expect.stringMatching(/gateways did not begin \d+ of/));
    },
  );

  it('a burst of requests that was sent before the signal is answered', async () => {
    const { app, port } = await start(kind);
    const client = await connect(kind, (await openLink(port, { bandwidth: 200_000 })).port);
    const replies = Array.from({ length: 500 }, () => client.ask('timed'));
    await replies[1];
    await app.close();
    expect([...new Set(await Promise.all(replies))]).toEqual(['done']);
  });

  it('a reply that comes only after the goodbye is reported as lost', async () => {
    const { app, counts, port } = await start(kind);
    const link = await openLink(port, { delay: 150 });
    const client = await connect(kind, link.port);
    client.tell('note');
    await until(() => counts.noted === 1);
    link.freeze();
    const { closed } = await beginClose(app, GATEWAYS);
    await sleep(400);
    client.tell('note', { answers: true });
    link.thaw();
    await closed;
    expect(log.losses).toEqual([expect.stringContaining('a reply of Chat.note')]);
  });

  it('a handler behind an interceptor is waited for after its client has left', async () => {
    const { app, scene, port } = await start(kind);
    const client = await connect(kind, port);
    client.tell('intercepted');
    await scene.entered.opened;
    client.raw.close();
    await client.closed;
    useFakeTimers();
    const closed = app.close();
    await pass(2000);
    scene.released.open();
    await timeOf(closed);
    expect(scene.calls).toEqual(['begin work', 'end work', 'stop Db']);
  });

  it('a silent client over TLS that gets broadcasts is owed nothing', async () => {
    const tls = await createCertificate();
    const { app, port, chat } = await start(kind, { tls });
    const link = await openLink(port);
    await (await connect(kind, link.port, { ca: tls.cert })).ask('timed');
    link.freeze();
    useFakeTimers();
    const { server } = chat;
    repeat(10, () =>
      kind === 'ws' ? server.clients.forEach((each: any) => each.send('{}')) : server.emit('tick'),
    );
    expect([(await timeOf(app.close())) < 3000, log.warnings]).toEqual([true, []]);
  });

  it('a large reply arrives over TLS', async () => {
    const tls = await createCertificate();
    const { app, scene, port } = await start(kind, { tls });
    const reply = (await connect(kind, port, { ca: tls.cert })).ask('held', { size: HUGE });
    await scene.entered.opened;
    const { closed } = await beginClose(app, GATEWAYS);
    scene.released.open();
    await closed;
    expect([(await reply).length, log.warnings]).toEqual([HUGE, []]);
  });

  it("a socket of the app's port outlasts the HTTP drain, if its handler has more time", async () => {
    const { app, counts, port } = await start(kind, { options: { shutdownTimeout: '60s' } });
    const client = await connect(kind, port);
    useFakeTimers();
    const reply = client.ask('timed', { time: 18_000 });
    await until(() => counts.begun === 1);
    await timeOf(app.close());
    expect([await reply, log.warnings.filter((line) => !line.startsWith('Still'))]).toEqual([
      'done',
      [],
    ]);
  });

  it('after an HTTP request of 6 s, a handler still gets its own 10 s', async () => {
    const { app, scene, counts, port } = await start(kind);
    const client = await connect(kind, port);
    useFakeTimers();
    const answer = fetchLocal(port, '/slow');
    await scene.entered.opened;
    const closed = app.close();
    await pass(5000);
    const reply = client.ask('timed', { time: 8000 });
    await until(() => counts.begun === 1);
    await timeOf(closed);
    expect([(await answer).status, await reply, log.losses]).toEqual([200, 'done', []]);
  });

  describe('an Observable', () => {
    async function closeUnder(event: string, data = {}, spec: Parameters<typeof start>[1] = {}) {
      const { app, port } = await start(kind, spec);
      const client = await connect(kind, port);
      useFakeTimers();
      client.tell(event, data);
      await client.ask('timed');
      const time = await timeOf(app.close());
      await client.closed;
      const { tick = [], exception = [] } = client.received;
      const cuts = log.warnings.filter((line) => line.includes('has cut a stream'));
      expect(log.losses).toEqual([]);
      return { seconds: Math.floor(time / 1000), values: tick.length, exception, cuts };
    }
    const WHOLE = { exception: [], cuts: [] };
    const cutOf = (name: string) => ({
      exception: [{ status: 'error', message: 'The service is shutting down.' }],
      cuts: [expect.stringMatching(`Chat.${name}.*stopping.*shutdownTimeout`)],
    });

    it('that emits ten values in 2 s is sent whole', async () => {
      expect(await closeUnder('stream', { count: 10 })).toMatchObject({ values: 10, ...WHOLE });
    });

    it('that has not emitted is ordinary work', async () => {
      expect(await closeUnder('late')).toMatchObject({ values: 1, ...WHOLE });
    });

    it('is cut after 3 s of silence, and its client is told', async () => {
      expect(await closeUnder('quiet')).toMatchObject({ seconds: 3, ...cutOf('quiet') });
    });

    it('that never ends is cut after 8 s', async () => {
      expect(await closeUnder('stream')).toMatchObject({ seconds: 8, ...cutOf('stream') });
    });

    it('ends at once with the fix that the warning names for an endless one', async () => {
      expect(await closeUnder('feed')).toMatchObject({ seconds: 0, ...WHOLE });
    });

    it('of 12 s is sent whole with the fix for a finite one', async () => {
      const spec = { options: { shutdownTimeout: '24s' } };
      expect(await closeUnder('stream', { count: 6, every: 2000 }, spec)).toMatchObject({
        values: 6,
        ...WHOLE,
      });
    });
  });
});

describe('Socket.IO', () => {
  it('serves all namespaces of a connection while one is busy, also one that is joined late', async () => {
    const { app, scene, port } = await start('socket.io');
    const client = await connect('socket.io', port);
    const reply = client.ask('held');
    await scene.entered.opened;
    const { closed } = await beginClose(app, GATEWAYS);
    expect(await client.raw.io.socket('/other').emitWithAck('quick')).toEqual({ data: 'other' });
    scene.released.open();
    await closed;
    expect(await reply).toBe('work');
  });

  it.each(['socket.io', 'polling'] as const)(
    "a handler still gets its client's acknowledgement over %s",
    async (kind) => {
      const { app, scene, port } = await start(kind);
      const client = await connect(kind, port);
      client.raw.on('sure?', (answer: any) => answer('yes'));
      const reply = client.ask('confirm');
      await scene.entered.opened;
      await beginClose(app, GATEWAYS);
      scene.released.open();
      expect(await reply).toBe('yes');
    },
  );

  it.each([0, 1, 2, 3])(
    'a reply arrives if the signal comes at step %i of the upgrade',
    async (step) => {
      const { app, scene, port } = await start('polling');
      const link = await openLink(port, { delay: 15 });
      const client = await connect('polling', link.port, { transports: ['polling', 'websocket'] });
      const reply = client.ask('held', { size: MEGABYTE });
      await scene.entered.opened;
      const closed = sleep(step * 20).then(() => (scene.released.open(), app.close()));
      expect((await reply).length).toBe(MEGABYTE);
      await closed;
      expect(log.warnings).toEqual([]);
    },
  );

  it('a polling client gets all that an HTTP request in flight emits', async () => {
    const { app, scene, port } = await start('polling');
    const client = await connect('polling', port);
    const answer = fetchLocal(port, '/broadcast');
    await scene.entered.opened;
    const { closed } = await beginClose(app, GATEWAYS);
    scene.released.open();
    await Promise.all([closed, answer, client.closed]);
    expect(client.received.tick).toEqual([1, 2, 3]);
  });

  it('steady HTTP traffic does not keep the port open for a polling client', async () => {
    const { app, port } = await start('polling');
    await connect('polling', port);
    useFakeTimers();
    const outcomes: Promise<unknown>[] = [];
    repeat(100, () => outcomes.push(fetchLocal(port, '/slow').catch(() => {})));
    await pass(500, 100);
    expect(await timeOf(app.close())).toBeLessThan(15_000);
    expect(log.losses).toEqual([]);
  });

  it('a polling client that has gone away costs neither 10 s nor the exit code', async () => {
    const { app, port, chat } = await start('polling');
    const path = '/socket.io/?EIO=4&transport=polling';
    const { sid } = JSON.parse((await (await fetchLocal(port, path)).text()).slice(1));
    const headers = { connection: 'close' };
    await fetch(`http://127.0.0.1:${port}${path}&sid=${sid}`, {
      method: 'POST',
      body: '40',
      headers,
    });
    await until(() => chat.server.sockets.sockets.size === 1);
    chat.server.emit('tick');
    useFakeTimers();
    expect([(await timeOf(app.close())) < 2000, log.warnings]).toEqual([true, []]);
  });

  it('a reply that a polling client never fetches is lost', async () => {
    const { app, scene, chat, port } = await start('polling');
    const link = await openLink(port);
    void (await connect('polling', link.port)).ask('held');
    await scene.entered.opened;
    link.freeze();
    // This uses up the poll that is waiting.
    chat.server.emit('tick');
    useFakeTimers();
    scene.released.open();
    await timeOf(app.close());
    expect(log.losses).toEqual([expect.stringContaining('a reply of Chat.held')]);
  });
});

if (NEST_MAJOR >= 12) {
  it.each([true, false])(
    "a handler gets the gracePeriod of Nest's WsAdapter (plain Nest: %s)",
    async (plain) => {
      const ws = { gracefulShutdown: true, gracePeriod: 20_000 };
      const { app, counts, port } = await start('ws', { plain, ws });
      const client = await connect('ws', port);
      useFakeTimers();
      const reply = client.ask('timed', { time: 15_000 });
      await until(() => counts.begun === 1);
      await timeOf(app.close());
      expect([await reply, log.losses]).toEqual(['done', []]);
    },
  );
}

it("a custom adapter's client that has no events is served, and then closed", async () => {
  const scene = new Scene();
  const bound: any = {};
  @WebSocketGateway()
  class Chat {
    @SubscribeMessage('held')
    held() {
      return scene.work();
    }
  }
  const app = await createHttpApp({ providers: [Chat, scene.Db] });
  app.useWebSocketAdapter({
    create: () => ({}),
    bindClientConnect: (_: unknown, callback: any) => (bound.connect = callback),
    bindMessageHandlers: (client: any, [{ callback }]: any) => (client.send = callback),
    close() {},
    dispose() {},
  } as never);
  await app.init();
  const [busy, late]: any[] = ['busy', 'late'].map((name) => ({
    close: () => scene.calls.push(`close ${name}`),
  }));
  [busy, late].forEach((client) => bound.connect(client));
  void busy.send();
  const { closed } = await beginClose(app, GATEWAYS);
  const reply = busy.send();
  scene.released.open();
  await closed;
  expect([await reply, late.send()]).toEqual(['work', undefined]);
  expect(scene.calls.slice(1).filter((call) => call !== 'begin work')).toEqual([
    'end work',
    'end work',
    'close busy',
    'stop Db',
    'close late',
  ]);
});
