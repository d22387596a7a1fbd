// What no healthy broker shows. test/services has the real ones.
import { expect, it } from '@jest/globals';
import { Controller, Inject, type Type } from '@nestjs/common';
import { MessagePattern, ServerRMQ } from '@nestjs/microservices';
import { rejectionOf } from '../../support/apps.js';
import { Scene } from '../../support/entrances.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';
import { NEST_MAJOR } from '../../support/nest-version.js';
import { advance, never, sleep, timeOf, settle, useFakeTimers, watch } from '../../support/time.js';

@Controller()
class Messages {
  @MessagePattern('pattern')
  handle() {}

  @MessagePattern('short')
  short() {
    return sleep(1500);
  }

  @MessagePattern('long')
  long() {
    return sleep(15_000);
  }
}

/** A hybrid app whose transport has connected, and whose database is about to start. */
async function connect(
  behaviour: {
    consume?: () => unknown;
    cancel?: () => unknown;
    controllers?: Type[];
    options?: object;
  } = {},
) {
  const scene = new Scene();
  const channel = {
    once() {},
    checkQueue: async () => {},
    consume: async () => (
      scene.calls.push('consume'),
      await behaviour.consume?.(),
      { consumerTag: 'tag' }
    ),
    cancel: async () => (scene.calls.push('cancel'), await behaviour.cancel?.()),
  };
  class Connected extends (ServerRMQ as any) {
    async listen(callback: () => void) {
      await this.setupChannel(channel);
      callback();
    }
    setupChannel(given: typeof channel) {
      return given.consume(...(['queue', () => {}] as unknown as []));
    }
    close() {}
  }
  const strategy = new (Connected as any)(behaviour.options ?? {});
  const db = scene.slowStarter('Db', behaviour.controllers ? 0 : -1);
  const app = await createHttpApp({
    controllers: [Messages, ...(behaviour.controllers ?? [])],
    providers: [db.type, { provide: 'db', useExisting: db.type }],
  });
  app.connectMicroservice({ strategy });
  await app.startAllMicroservices();
  const booted = app.init();
  await db.starting;
  const ask = (pattern: string) => strategy.getHandlerByPattern(pattern)({});
  return { app, scene, db, booted, ask, reconnect: () => strategy.setupChannel(channel) };
}

it('a queue is consumed once the database is up, again after a reconnection, and not after the drain', async () => {
  const { app, scene, db, booted, reconnect } = await connect();
  expect(scene.take()).toEqual(['start Db']);
  db.finish();
  await booted.then(reconnect);
  await app.close().then(reconnect);
  // One cancel for each consumer, and one as a round trip.
  expect(scene.calls).toEqual(['consume', 'consume', 'cancel', 'cancel', 'cancel', 'stop Db']);
});

it('a failed boot takes nothing from the queue', async () => {
  const { scene, db, booted } = await connect();
  db.fail(new Error('no database'));
  await rejectionOf(booted).then(settle);
  expect(scene.calls).toEqual(['start Db']);
});

it('nor does it if only one of several controllers needs what has failed', async () => {
  @Controller()
  class Orders {
    constructor(@Inject('db') readonly db: unknown) {}
    @MessagePattern('order')
    handle() {}
  }
  const { scene, db, booted } = await connect({ controllers: [Orders] });
  db.fail(new Error('no database'));
  await rejectionOf(booted).then(settle);
  expect(scene.calls).toEqual(['start Db']);
});

it('a subscription that fails after its wait fails the boot', async () => {
  const { db, booted } = await connect({
    consume: () => Promise.reject(new Error('no such queue')),
  });
  db.finish();
  await expect(booted).rejects.toMatchObject({ code: 'START_FAILED' });
  expect(log.errors).toEqual(['RabbitMQ microservice failed to open: no such queue']);
});

it('a broker that does not answer holds the drain for 2 s, and not until the timeout', async () => {
  const { app, scene, db, booted } = await connect({ cancel: never });
  db.finish();
  await booted;
  useFakeTimers();
  const closed = watch(app.close());
  for (let second = 0; second < 4; second++) await advance(1000).then(settle).then(settle);
  expect([closed.state, scene.calls.at(-1), log.warnings]).toEqual(['resolved', 'stop Db', []]);
});

it('nor for longer because of a reply, which is then reported as lost', async () => {
  const { app, db, booted, ask } = await connect({ cancel: never });
  await Promise.all([db.finish(), booted]);
  useFakeTimers();
  void ask('short');
  expect(await timeOf(app.close())).toBeLessThan(3000);
  expect(log.losses).toEqual([expect.stringMatching(/has not confirmed .*: Messages.short\./)]);
});

it('a broker that has answered during the drain gets the time that its link needs', async () => {
  let cancels = 0;
  const { app, db, booted, ask } = await connect({ cancel: () => cancels++ > 0 && sleep(5000) });
  await Promise.all([db.finish(), booted]);
  useFakeTimers();
  void ask('short');
  expect(await timeOf(app.close())).toBeGreaterThan(6000);
  expect(log.losses).toEqual([]);
});

(NEST_MAJOR < 12 ? it.skip : it).each([
  [{ gracefulShutdown: true, gracePeriod: 20_000 }, 15],
  [{ gracefulShutdown: true, gracePeriod: 12_000 }, 12],
  [{ gracefulShutdown: true, gracePeriod: 1000 }, 10],
  [{ gracePeriod: 20_000 }, 10],
])('with %j, a handler of 15 s gets %i s', async (options, seconds) => {
  const { app, db, booted, ask } = await connect({ options });
  await Promise.all([db.finish(), booted]);
  useFakeTimers();
  void ask('long');
  expect(Math.floor((await timeOf(app.close())) / 1000)).toBe(seconds);
  expect(log.losses.length).toBe(seconds === 15 ? 0 : 1);
});
