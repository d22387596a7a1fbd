// What a shutdown waits for among events: chains that end, and not heartbeats or loops that never do.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { expect, it } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import { CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { boot } from '../support/apps.js';
import { onCleanup } from '../support/cleanup.js';
import { defineClass, Journal } from '../support/components.js';
import { log } from '../support/log.js';
import { sleep, timeOf, useFakeTimers } from '../support/time.js';

/** Like a database client with callbacks, whose connection was opened long before the shutdown. */
async function openConnection() {
  const server = createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(
    0,
    '127.0.0.1',
  );
  await once(server, 'listening');
  const socket = connect((server.address() as AddressInfo).port, '127.0.0.1');
  onCleanup(() => [socket.destroy(), server.close()]);
  return (callback: () => void) => socket.once('data', callback).write('query');
}

async function bootWith(Listener: any, ...providers: any[]) {
  const app = await boot({
    imports: [EventEmitterModule.forRoot()],
    providers: [Listener, ...providers],
  });
  return Object.assign(app, { events: app.get(EventEmitter2) });
}

it.each([{}, { async: true }])(
  'a chain through an open connection finishes, with %j',
  async (options) => {
    const [journal, query] = [new Journal(), await openConnection()];
    class Steps {
      @OnEvent('step', options)
      async step(step: number) {
        await sleep(5);
        await new Promise<void>((done) =>
          query(() => {
            journal.calls.push(`step ${step}`);
            if (step < 6) app.events.emit('step', step + 1);
            done();
          }),
        );
      }
    }
    const app = await bootWith(Steps, journal.component('Db', 0));
    app.events.emit('step', 1);
    await app.close();
    expect([journal.calls.slice(-2), log.warnings]).toEqual([['step 6', 'stop Db'], []]);
  },
);

it.each(['an interval', 'a loop of sleeps', 'a connection'])(
  'a heartbeat from %s does not hold the shutdown',
  async (source) => {
    const query = await openConnection();
    let isBeating = true;
    class Heart {
      @OnEvent('beat')
      beat() {
        return sleep(15);
      }
    }
    const app = await bootWith(Heart);
    const beat = () => isBeating && (app.events.emit('beat'), true);
    const ask = () => query(() => beat() && ask());
    const timer = source === 'an interval' ? setInterval(beat, 2) : undefined;
    if (source === 'a connection') ask();
    if (source === 'a loop of sleeps') {
      void (async () => {
        while (beat()) await sleep(2);
      })();
    }
    onCleanup(() => [clearInterval(timer), (isBeating = false)]);
    beat();
    await app.close();
    expect(log.warnings).toEqual([]);
  },
);

it('a listener that triggers itself costs one timeout, and is named with the fix', async () => {
  let isOver = false;
  class Poller {
    @OnEvent('poll')
    async poll() {
      await sleep(5);
      if (!isOver) events.emit('poll');
    }
  }
  const imports = [EventEmitterModule.forRoot()];
  const providers = [Poller, new Journal().component('Db', -1)];
  const app = await boot({ imports, providers, options: { timeoutPerShutdownPhase: 300 } });
  const events = app.get(EventEmitter2);
  onCleanup(() => (isOver = true));
  events.emit('poll');
  await app.close();
  expect(log.warnings).toEqual([
    expect.stringMatching(
      /Poller\.poll kept triggering itself.*ApplicationLifetime#stopping.*@Background\(\)/,
    ),
  ]);
});

it.each([
  ['ends well', 0],
  ['throws', 1],
])(
  "a listener that hears its component's own stop and %s gives %i losses",
  async (outcome, losses) => {
    useFakeTimers();
    const Db = new Journal().component('Db', -1, { stop: () => void app.events.emit('stopped') });
    @Injectable()
    class Watcher {
      constructor(@Inject(Db) readonly db: unknown) {}

      @OnEvent('stopped')
      async note() {
        await sleep(100);
        if (outcome === 'throws') throw new Error('The database is closed.');
      }
    }
    const app = await bootWith(Watcher, Db);
    await timeOf(app.close());
    expect(log.losses).toEqual(
      Array(losses).fill(expect.stringMatching(/after Db .*: Watcher\.note/)),
    );
  },
);

it.each([0, -1000])('a CQRS event that the stop of phase %i publishes is heard', async (phase) => {
  const journal = new Journal();
  const Db = journal.component('Db', -1000);
  class Stopped {}
  @EventsHandler(Stopped)
  class Recorder {
    constructor(@Inject(Db) readonly db: unknown) {}

    async handle() {
      await sleep(5);
      journal.calls.push('heard');
    }
  }
  const stop = () => void app.get(EventBus).publish(new Stopped());
  const Publisher = journal.component('Publisher', phase, { inject: [EventBus], stop });
  const app = await boot({ imports: [CqrsModule], providers: [Db, Recorder, Publisher] });
  await app.close();
  expect([journal.calls.slice(-3), log.warnings]).toEqual([
    ['stop Publisher', 'heard', 'stop Db'],
    [],
  ]);
});

it('a component that a listener depends on does not stop ahead of onModuleDestroy', async () => {
  const journal = new Journal();
  const Prisma = defineClass('Prisma', {
    methods: { onModuleDestroy: () => journal.calls.push('destroy') },
  });
  const Cache = journal.component('Cache', -1000, { inject: [Prisma] });
  @Injectable()
  class Listener {
    constructor(@Inject(Cache) readonly cache: unknown) {}

    @OnEvent('changed')
    evict() {}
  }
  await (await bootWith(Listener, Prisma, Cache)).close();
  expect(journal.calls).toEqual(['start Cache', 'destroy', 'stop Cache']);
});
