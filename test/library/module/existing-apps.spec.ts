// Apps that have shutdown code of their own.
import { once } from 'node:events';
import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Post, UseInterceptors } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { FileInterceptor } from '@nestjs/platform-express';
import {
  ApplicationLifetime,
  formatPlan,
  Phases,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { boot } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass, Journal } from '../../support/components.js';
import { listen, PLATFORMS } from '../../support/http.js';
import { log } from '../../support/log.js';
import { runCompiled } from '../../support/programs.js';
import { openSocket } from '../../support/sockets.js';
import {
  advance,
  gate,
  never,
  settle,
  sleep,
  useFakeTimers,
  letPortClose,
} from '../../support/time.js';

const HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown'];
const hooked = (
  name: string,
  hook: string,
  call: (...args: any[]) => unknown = () => {},
  inject: unknown[] = [],
) => defineClass(name, { inject, methods: { [hook]: call } });

function longPoll() {
  const [polling, news] = [gate(), gate<string>()];
  @Controller()
  class Routes {
    @Get('poll')
    poll() {
      polling.open();
      return news.opened;
    }
  }
  return { polling, news, controllers: [Routes], options: { timeoutPerShutdownPhase: 30 } };
}

describe.each(PLATFORMS)('a long poll on %s', (platform) => {
  it.each(HOOKS)('gets the answer that %s gives it', async (hook) => {
    const { polling, news, ...spec } = longPoll();
    const { app, get } = await listen({
      platform,
      ...spec,
      providers: [hooked('Feed', hook, () => news.open('bye'))],
    });
    const answer = get('/poll');
    await polling.opened;
    await app.close();
    expect(await answer).toMatchObject({ status: 200, body: 'bye' });
    expect(log.warnings.join()).toMatch(/GET \/poll.*ApplicationLifetime#stopping/);
  });

  it('is destroyed after a hook that closes the server and does not answer it', async () => {
    const { polling, controllers, options } = longPoll();
    function closeServer(this: any) {
      return new Promise((resolve) => this.injected[0].httpAdapter.getHttpServer().close(resolve));
    }
    const providers = [hooked('Closer', 'onModuleDestroy', closeServer, [HttpAdapterHost])];
    const { app, get } = await listen({ platform, controllers, options, providers });
    const answer = get('/poll').catch(({ code }) => code);
    await polling.opened;
    await app.close();
    expect([await answer, log.warnings.at(-1)]).toEqual([
      'ECONNRESET',
      expect.stringMatching(/destroyed 1 connection/),
    ]);
  });
});

it('a hook that waits for the end of a request which never ends gets that after 5 s', async () => {
  const { polling, controllers, options } = longPoll();
  const waiting = gate();
  const providers = [hooked('Counter', 'onModuleDestroy', () => (waiting.open(), answer))];
  const { app, get } = await listen({ controllers, options, providers });
  const answer: Promise<unknown> = get('/poll').catch(({ code }) => code);
  await polling.opened;
  useFakeTimers();
  const closed = app.close();
  await letPortClose().then(() => advance(30));
  await waiting.opened;
  await advance(5000);
  await advance(100);
  await closed;
  expect(await answer).toBe('ECONNRESET');
});

describe('a hook that sleeps', () => {
  async function warningsOf(hook: string, time: number, options = {}) {
    const sleeping = gate();
    const nap = jest.fn(() => {}).mockImplementationOnce(() => (sleeping.open(), sleep(time)));
    const { app } = await listen({ options, providers: [hooked('Napper', hook, nap)] });
    useFakeTimers();
    const closed = app.close();
    await letPortClose().then(() => advance(1));
    await sleeping.opened;
    await advance(time);
    await closed;
    return log.warnings;
  }

  it.each(HOOKS)('for 2 s in %s is named, with the way to keep the port open', async (hook) => {
    expect(await warningsOf(hook, 2000)).toEqual([
      expect.stringMatching(`^${hook}\\(\\) of Napper .*preStopDelay`),
    ]);
  });

  it('for less, or after a delay, is not', async () => {
    expect(await warningsOf(HOOKS[0], 1999)).toEqual([]);
    jest.useRealTimers();
    expect(await warningsOf(HOOKS[0], 3000, { preStopDelay: 1 })).toEqual([]);
  });
});

describe('nothing that is logged ends a shutdown', () => {
  const unreadable = new Proxy(
    {},
    { get: (_, key) => (key === 'then' ? undefined : JSON.parse('{')) },
  );
  it.each([
    ['a message that is no text', Object.assign(new Error(), { message: Object.create(null) })],
    ['an object that throws on every look', unreadable],
    ['a symbol', Symbol('odd')],
  ])('not %s', async (_, error) => {
    const journal = new Journal();
    const Broken = journal.component('Broken', 1, { stop: () => Promise.reject(error) });
    await (await boot([Broken, journal.component('Db', -1)])).close();
    expect([journal.calls.at(-1), log.errors.length]).toEqual(['stop Db', 1]);
  });

  it('not a logger that throws', async () => {
    const journal = new Journal();
    const app = await boot([journal.component('Worker', 1), journal.component('Db', -1)]);
    jest.spyOn(log, 'log').mockImplementation(() => JSON.parse('{'));
    await app.close();
    expect(journal.calls.slice(2)).toEqual(['stop Worker', 'stop Db']);
  });

  it('not a pipe whose reader has gone', async () => {
    const program = runCompiled('test/programs/piped-app');
    await program.waitFor(/ready/);
    program.closeStdout();
    expect([(await program.kill('SIGINT')).signal, program.output]).toEqual([
      'SIGINT',
      expect.stringMatching(/stop 1\nstop -1\nlast hook\n$/),
    ]);
  });
});

describe('the wait for work in flight', () => {
  const SOURCES: Record<string, (begin: () => unknown, isOn: () => boolean) => unknown> = {
    'an interval': (begin) => {
      const timer = setInterval(begin, 5);
      onCleanup(() => clearInterval(timer));
    },
    'a timer that sets itself again': function poll(begin, isOn) {
      if (isOn()) setTimeout(poll, 5, begin, isOn);
      begin();
    },
    'a loop': async (begin, isOn) => {
      for (; isOn(); await sleep(5)) begin();
    },
  };

  it.each(Object.keys(SOURCES))('is not held by %s that keeps tracking work', async (source) => {
    const app = await boot({ options: { timeoutPerShutdownPhase: '30s' } });
    let isOn = true;
    const begin = () => isOn && app.get(ApplicationLifetime).track(sleep(25), 'job');
    void SOURCES[source](begin, () => isOn);
    begin();
    await app.close();
    isOn = false;
    expect(log.warnings).toEqual([]);
  });

  it.each(['await', 'callback', 'Promise.all'])(
    'covers a chain that goes on through %s, however deep',
    async (style) => {
      const journal = new Journal();
      const app = await boot([journal.component('Db', -1)]);
      const step = (left: number): Promise<unknown> => {
        const next = () =>
          left > 0 ? app.get(ApplicationLifetime).track(step(left - 1)) : journal.calls.push('end');
        if (style === 'callback') {
          return new Promise((resolve) => setTimeout(() => resolve(next()), 3));
        }
        const work = async () => (await sleep(3), next());
        return style === 'await' ? work() : Promise.all([work(), sleep(1)]);
      };
      app.get(ApplicationLifetime).track(step(12));
      await app.close();
      expect(journal.calls).toEqual(['start Db', 'end', 'stop Db']);
    },
  );
});

describe('the warnings about hooks', () => {
  const Db = () => new Journal().component('Db', Phases.INFRASTRUCTURE);

  it('name an onApplicationShutdown that finds its database stopped, with a line that mends it', async () => {
    const db = Db();
    const Queue = hooked('Queue', 'onApplicationShutdown', () => {}, [db]);
    // A component depends on the queue, so its hook cannot come ahead of the last stops.
    const Producer = new Journal().component('Producer', -1000, { inject: [Queue] });
    await boot([db, Queue, Producer]);
    expect(log.warnings.splice(0)).toEqual([
      expect.stringMatching(
        /^Queue .* depends on Db .*provideLifecycle\('Queue', \{ phase: Phases.WORKERS, stop: 'onApplicationShutdown' \}\)$/,
      ),
    ]);
    await boot([
      db,
      Queue,
      provideLifecycle(Queue, { phase: Phases.WORKERS, stop: 'onApplicationShutdown' }),
    ]);
    await boot([db, hooked('Unrelated', 'onApplicationShutdown')]);
    expect(log.warnings).toEqual([]);
  });

  it.each([undefined, 'onModuleDestroy'] as const)(
    'give a component below phase 0 advice that works, with stopOn: %s',
    async (stopOn) => {
      const journal = new Journal();
      const Prisma = hooked('Prisma', 'onModuleDestroy', () => journal.calls.push('disconnect'));
      const Cache = journal.component('Cache', -1000, { inject: [Prisma] });
      // A hook depends on the cache, so that cannot stop early.
      const providers = [
        Prisma,
        Cache,
        hooked('Flusher', 'beforeApplicationShutdown', () => {}, [Cache]),
      ];
      await boot({ options: { stopOn }, providers });
      expect(log.warnings.splice(0)).toEqual([
        expect.stringMatching(
          /provideLifecycle\('Prisma', \{ phase: Phases.INFRASTRUCTURE, stop: 'onModuleDestroy' \}\)$/,
        ),
      ]);
      const moved = provideLifecycle(Prisma, {
        phase: Phases.INFRASTRUCTURE,
        stop: 'onModuleDestroy',
      });
      await (await boot({ options: { stopOn }, providers: [...providers, moved] })).close();
      expect([journal.calls.slice(-2), log.warnings]).toEqual([['stop Cache', 'disconnect'], []]);
    },
  );
});

it('the plan shows a component that stays up for an onModuleDestroy where it really stops', async () => {
  const journal = new Journal();
  const Client = hooked('Client', 'onModuleDestroy', () => journal.calls.push('hook'));
  const stop = () => journal.calls.push('stop Client');
  const app = await boot([
    Client,
    provideLifecycle(Client, { phase: 2000, stop }),
    journal.component('Worker', 1000),
  ]);
  expect(formatPlan(app.processor.plan())).toMatch(
    /Stop\n {2}phase 1000\n {4}Worker .*\n {2}onModuleDestroy\(\)\n {4}Client .*\n {2}phase 2000, kept up until after every onModuleDestroy\(\)\n {4}Client/,
  );
  await app.close();
  expect(journal.calls.slice(1)).toEqual(['stop Worker', 'hook', 'stop Client']);
});

it('an upload that its client has broken off does not hold the drain', async () => {
  @Controller()
  class Uploads {
    @Post()
    @UseInterceptors(FileInterceptor('file'))
    upload() {
      return never();
    }
  }
  const { app, port, server } = await listen({
    controllers: [Uploads],
    options: { timeoutPerShutdownPhase: '20s' },
  });
  const { socket } = await openSocket(port);
  const arrived = once(server, 'request');
  socket.write(
    'POST / HTTP/1.1\r\nHost: a\r\nContent-Type: multipart/form-data; boundary=b\r\nContent-Length: 9999\r\n\r\n' +
      '--b\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\nhalf',
  );
  await arrived.then(settle).then(settle);
  socket.destroy();
  await app.close();
  expect(log.warnings).toEqual([]);
});

describe('options', () => {
  it.each(['OnModuleDestroy', ' "ONMODULEDESTROY" '])('take stopOn: %j', async (stopOn: any) => {
    const journal = new Journal();
    const providers = [
      journal.component('Zero', 0),
      hooked('Hooked', 'onModuleDestroy', () => journal.calls.push('hook')),
    ];
    await (await boot({ options: { stopOn }, providers })).close();
    expect(journal.calls).toEqual(['start Zero', 'stop Zero', 'hook']);
  });

  it.each(['"[WORKERS, HTTP]"', `'["workers", "http"]'`, `"'WORKERS', 'HTTP'"`])(
    'take skipPhases: %s',
    async (skipPhases) => {
      const journal = new Journal();
      await boot({
        options: { skipPhases },
        providers: [0, 1000, 2000].map((n) => journal.component(`${n}`, n)),
      });
      expect(journal.calls).toEqual(['start 0']);
    },
  );
});
