// The TCP transport with clients that are slow, silent or never idle.
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, UseInterceptors } from '@nestjs/common';
import { ClientProxyFactory, EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import { ApplicationLifetime } from 'nestjs-ordered-lifecycle';
import { concat, firstValueFrom, fromEvent, interval, NEVER, of, timer } from 'rxjs';
import { take, takeUntil } from 'rxjs/operators';
import { freePorts } from '../../harness/ports.js';
import { createCertificate } from '../../support/certificate.js';
import { onCleanup } from '../../support/cleanup.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { createHttpApp, type HttpAppSpec, PLATFORMS } from '../../support/http.js';
import { HUGE, MEGABYTE, openLink, repeat, until } from '../../support/links.js';
import { log } from '../../support/log.js';
import { NEST_MAJOR } from '../../support/nest-version.js';
import { fetchLocal } from '../../support/programs.js';
import { openSocket } from '../../support/sockets.js';
import { pass, sleep, timeOf, useFakeTimers, watch } from '../../support/time.js';

const TCP = 'TCP microservice';

function frame(pattern: string, data: unknown = {}, id?: string) {
  const text = JSON.stringify({ pattern, data, id });
  return `${text.length}#${text}`;
}

function clientOf(port: number, extra = {}) {
  const options = { host: '127.0.0.1', port, maxBufferSize: 2 * HUGE, ...extra };
  const client: any = ClientProxyFactory.create({ transport: Transport.TCP, options });
  client.logger = { error() {} };
  onCleanup(() => client.close());
  const ask = (pattern: string, data = {}): Promise<any> =>
    firstValueFrom(client.send(pattern, data)).catch(() => 'failed');
  return { client, ask };
}

async function start(spec: HttpAppSpec = {}, extra = {}) {
  const scene = new Scene();
  const [port] = await freePorts(1);
  const counts = { noted: 0, begun: 0 };

  @Controller()
  class Messages {
    constructor(@Inject('lifetime') private readonly lifetime: ApplicationLifetime) {}

    @MessagePattern('held')
    async held({ size }: any) {
      const result = await scene.work();
      return size ? 'x'.repeat(size) : result;
    }
    @MessagePattern('timed')
    @UseInterceptors({ intercept: (_, next) => next.handle() })
    async timed({ time }: any) {
      counts.begun++;
      if (time) await sleep(time);
      return 'done';
    }
    @(EventPattern('note') as MethodDecorator)
    async note({ time }: any) {
      if (time) await sleep(time);
      counts.noted++;
    }
    @MessagePattern('stream')
    stream({ count = Infinity, every = 200 }: any) {
      return interval(every).pipe(take(count));
    }
    @MessagePattern('quiet')
    quiet() {
      return concat(of(0), NEVER);
    }
    @MessagePattern('late')
    late() {
      return timer(9000);
    }
    @MessagePattern('feed')
    feed() {
      return interval(200).pipe(takeUntil(fromEvent(this.lifetime.stopping, 'abort')));
    }
    @Get()
    async callOwnTransport() {
      scene.entered.open();
      await sleep(6000);
      return firstValueFrom(clientOf(port).client.send('timed', {}));
    }
  }

  const lifetime = spec.plain
    ? { provide: 'lifetime', useValue: {} }
    : { provide: 'lifetime', useExisting: ApplicationLifetime };
  const app = await createHttpApp({
    ...spec,
    controllers: [Messages],
    providers: [scene.Db, lifetime],
  });
  app.connectMicroservice({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port, ...extra },
  });
  await app.startAllMicroservices();
  await app.listen(0, '127.0.0.1');
  scene.take();
  return { app, scene, counts, port };
}

describe('a reply', () => {
  it.each([false, true])(
    'of 1 MB reaches a client that keeps sending over a slow link (TLS: %s)',
    async (isTls) => {
      const tls = isTls ? await createCertificate() : undefined;
      const { app, scene, counts, port } = await start({}, { tlsOptions: tls });
      const link = await openLink(port, { bandwidth: 2 * MEGABYTE });
      const { client, ask } = clientOf(link.port, { tlsOptions: tls && { ca: [tls.cert] } });
      const reply = ask('held', { size: MEGABYTE });
      await scene.entered.opened;
      let sent = 0;
      const { socket } = client.socket;
      repeat(10, () => socket.writable && (socket.write(frame('note')), sent++));
      const { closed } = await beginClose(app, TCP);
      scene.released.open();
      await closed;
      expect([(await reply).length, counts.noted, log.warnings]).toEqual([MEGABYTE, sent, []]);
    },
  );

  it('that was written before the signal is not reset by a client that sends now and then', async () => {
    const { app, scene, port } = await start();
    const link = await openLink(port);
    const { client, ask } = clientOf(link.port);
    const reply = ask('held', { size: MEGABYTE });
    await scene.entered.opened;
    link.freeze();
    useFakeTimers();
    scene.released.open();
    await pass(1);
    const closed = app.close();
    await pass(3000);
    client.socket.socket.write(frame('note'));
    link.thaw();
    await closed;
    expect([(await reply).length, log.warnings]).toEqual([MEGABYTE, []]);
  });

  it('that its client never reads is lost after 10 s', async () => {
    const { app, scene, port } = await start();
    const { socket } = await openSocket(port);
    socket.pause().write(frame('held', { size: HUGE }, '1'));
    await scene.entered.opened;
    useFakeTimers();
    scene.released.open();
    const time = await timeOf(app.close());
    expect([Math.floor(time / 1000), log.losses]).toEqual([
      10,
      [expect.stringMatching(/TCP microservice ran out of time.*a reply of Messages\.held/)],
    ]);
  });
});

describe('events', () => {
  it.each([true, false])(
    'of a burst over a slow link are all run (the proxy can half-close: %s)',
    async (halfOpen) => {
      const { app, counts, port } = await start();
      const link = await openLink(port, { bandwidth: MEGABYTE, halfOpen });
      const { client } = clientOf(link.port);
      await client.connect();
      for (let id = 0; id < 2000; id++) client.emit('note', { id, text: 'x'.repeat(200) });
      await until(() => counts.noted > 100);
      await app.close();
      expect([counts.noted, log.warnings]).toEqual([2000, []]);
    },
  );

  it('that wait behind many refused requests and slow handlers are run', async () => {
    const { app, scene, counts, port } = await start({}, { maxConcurrentMessages: 2 });
    const { socket, closed: hungUp } = await openSocket(port);
    socket.write(frame('held', {}, '0'));
    await scene.entered.opened;
    const { closed } = await beginClose(app, TCP);
    socket.write(frame('timed', {}, '1').repeat(5) + frame('note', { time: 20 }).repeat(5));
    await until(() => counts.noted > 0);
    scene.released.open();
    await closed;
    expect([counts, (await hungUp).match(/"id":"\d"/g), log.warnings]).toEqual([
      { noted: 5, begun: 0 },
      ['"id":"0"'],
      [],
    ]);
    expect(log.lines).toContainEqual(
      expect.stringContaining(`${TCP} did not begin 5 of its requests`),
    );
  });

  it.each(['own', 'async'])(
    "include an emit() to a request's handler, and are read once by an %s deserializer",
    async (kind) => {
      const read = (message: any) => ({ ...message, pattern: message.patterns.pop() });
      const deserializer = { deserialize: kind === 'own' ? read : async (each: any) => read(each) };
      const { app, scene, counts, port } = await start({}, { deserializer });
      const { socket } = await openSocket(port);
      const send = (pattern: string, id?: string) => {
        const text = JSON.stringify({ patterns: [pattern], data: {}, id });
        socket.write(`${text.length}#${text}`);
      };
      send('held', '1');
      await scene.entered.opened;
      const { closed } = await beginClose(app, TCP);
      send('timed', '2');
      send('timed');
      await until(() => counts.begun > 0);
      scene.released.open();
      await closed;
      expect([counts.begun, log.warnings]).toEqual([1, []]);
    },
  );

  it('that are still arriving when the time is up are reported', async () => {
    const { app, counts, port } = await start({ options: { timeoutPerShutdownPhase: 300 } });
    const { socket } = await openSocket(port);
    socket.allowHalfOpen = true;
    repeat(5, () => socket.write(frame('note')));
    await until(() => counts.noted > 0);
    await app.close();
    expect(log.losses).toEqual([expect.stringContaining('what a client was still sending')]);
  });
});

describe('what the kernel holds at the signal is run', () => {
  it.each([false, true])('on connections that are not accepted yet (TLS: %s)', async (isTls) => {
    const tls = isTls ? await createCertificate() : undefined;
    const { app, counts, port } = await start({}, { tlsOptions: tls });
    const answers = Array.from({ length: 20 }, async () => {
      const socket = tls
        ? connectTls({ host: '127.0.0.1', port, ca: tls.cert })
        : connect(port, '127.0.0.1');
      onCleanup(() => socket.destroy());
      socket.write(frame('note') + frame('timed', {}, '1'));
      return String((await once(socket, 'data'))[0]);
    });
    // Node connects in the next tick, and the server accepts nothing before the next turn.
    await new Promise((resolve) => process.nextTick(resolve));
    await app.close();
    expect([counts, log.warnings]).toEqual([{ noted: 20, begun: 20 }, []]);
    for (const answer of await Promise.all(answers)) expect(answer).toContain('done');
  });

  it('on an open connection', async () => {
    const { app, port } = await start();
    const { socket, receive, closed } = await openSocket(port);
    socket.write(frame('timed', {}, '1'));
    await receive('done');
    socket.write(frame('timed', {}, '2'));
    await app.close();
    expect(await closed).toContain('"id":"2"');
  });
});

it.each([false, true])(
  'a silent client costs about a second, and no loss (TLS: %s)',
  async (isTls) => {
    const { app, port } = await start(
      {},
      { tlsOptions: isTls ? await createCertificate() : undefined },
    );
    (await openSocket(port)).socket.allowHalfOpen = true;
    useFakeTimers();
    expect([(await timeOf(app.close())) < 2000, log.warnings]).toEqual([true, []]);
  },
);

describe.each(PLATFORMS)('on %s', (platform) => {
  // From version 12 on, plain Nest closes the transport without a wait for the request.
  it.each(NEST_MAJOR < 12 ? [true, false] : [false])(
    'an HTTP request calls the transport of its own app after 6 s (plain Nest: %s)',
    async (plain) => {
      const { app, scene } = await start({ platform, plain });
      useFakeTimers();
      const answer = fetchLocal((app.getHttpServer() as any).address().port, '/');
      await scene.entered.opened;
      const closing = watch(app.close());
      await timeOf(answer);
      expect([await (await answer).text(), log.losses]).toEqual(['done', []]);
      if (!plain) await until(() => closing.state === 'resolved');
    },
  );
});

describe('a slow handler', () => {
  async function closeUnder(time: number, extra: object, spec: HttpAppSpec = {}) {
    const { app, counts, port } = await start(spec, extra);
    useFakeTimers();
    const reply = clientOf(port).ask('timed', { time });
    await until(() => counts.begun === 1);
    const seconds = Math.floor((await timeOf(app.close())) / 1000);
    return [await reply, seconds, log.losses.length];
  }

  it('gets 10 s, also behind an interceptor', async () => {
    expect(await closeUnder(9000, {})).toEqual(['done', 9, 0]);
  });

  it('is lost after that, also with a gracefulShutdown that has no longer limit', async () => {
    expect(await closeUnder(60_000, { gracefulShutdown: true })).toEqual(['failed', 10, 1]);
  });

  if (NEST_MAJOR < 12) return;
  const graceful = { gracefulShutdown: true, gracePeriod: 20_000 };

  it.each([true, false])('gets a longer gracePeriod (plain Nest: %s)', async (plain) => {
    expect(await closeUnder(15_000, graceful, { plain })).toEqual(['done', 15, 0]);
  });

  it.each([true, false])('is cut after that, once (plain Nest: %s)', async (plain) => {
    expect(await closeUnder(60_000, graceful, { plain })).toEqual(['failed', 20, plain ? 0 : 1]);
  });

  it('gets 10 s in spite of a shorter gracePeriod', async () => {
    expect(await closeUnder(7000, { ...graceful, gracePeriod: 1000 })).toEqual(['done', 7, 0]);
  });
});

describe('an Observable', () => {
  async function closeUnder(pattern: string, data = {}, spec: HttpAppSpec = {}, extra = {}) {
    const { app, port } = await start(spec, extra);
    const { client, ask } = clientOf(port);
    useFakeTimers();
    let values = 0;
    const end = new Promise((resolve) =>
      client.send(pattern, data).subscribe({
        next: () => values++,
        error: ({ code }: any) => resolve(code ?? 'closed'),
        complete: () => resolve('complete'),
      }),
    );
    await ask('timed');
    const seconds = Math.floor((await timeOf(app.close())) / 1000);
    const cuts = log.warnings.filter((line) => line.includes('has cut a stream')).length;
    expect(log.losses).toEqual([]);
    return { end: await end, seconds, values, cuts };
  }

  it('that emits ten values in 2 s is sent whole', async () => {
    expect(await closeUnder('stream', { count: 10 })).toMatchObject({
      end: 'complete',
      values: 10,
      cuts: 0,
    });
  });

  it('that has not emitted is ordinary work', async () => {
    expect(await closeUnder('late')).toMatchObject({ end: 'complete', values: 1, cuts: 0 });
  });

  it('is cut after 3 s of silence', async () => {
    expect(await closeUnder('quiet')).toMatchObject({ end: 14, seconds: 3, cuts: 1 });
  });

  it('that never ends is cut after 8 s', async () => {
    expect(await closeUnder('stream')).toMatchObject({ end: 14, seconds: 8, cuts: 1 });
  });

  it('ends at once with the fix that the warning names for an endless one', async () => {
    expect(await closeUnder('feed')).toMatchObject({ end: 'complete', seconds: 0, cuts: 0 });
  });

  it('of 12 s is sent whole with the fix for a finite one', async () => {
    const spec = { options: { shutdownTimeout: '24s' } };
    expect(await closeUnder('stream', { count: 6, every: 2000 }, spec)).toMatchObject({
      end: 'complete',
      values: 6,
      cuts: 0,
    });
  });

  if (NEST_MAJOR < 12) return;
  it('gets the whole gracePeriod, and is then ended and not lost', async () => {
    const graceful = { gracefulShutdown: true, gracePeriod: 15_000 };
    expect(await closeUnder('quiet', {}, {}, graceful)).toMatchObject({ seconds: 15, cuts: 1 });
  });
});
