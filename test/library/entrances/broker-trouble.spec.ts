// What no healthy broker shows. test/services has the real ones.
import { expect, it } from '@jest/globals';
import { Controller, Inject, type Type } from '@nestjs/common';
import { MessagePattern, Server } from '@nestjs/microservices';
import { rejectionOf } from '../../support/apps.js';
import { Scene } from '../../support/entrances.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';
import { advance, never, settle, useFakeTimers, watch } from '../../support/time.js';

@Controller()
class Messages {
  @MessagePattern('pattern')
  handle() {}
}

/** A hybrid app whose transport has connected, and whose database is about to start. */
async function connect(
  behaviour: { consume?: () => unknown; cancel?: () => unknown; controllers?: Type[] } = {},
) {
  const scene = new Scene();
  const channel = {
    consume: async () => (
      scene.calls.push('consume'),
      await behaviour.consume?.(),
      { consumerTag: 'tag' }
    ),
    cancel: async () => (scene.calls.push('cancel'), await behaviour.cancel?.()),
  };
  class ServerRMQ extends (Server as any) {
    async listen(callback: () => void) {
      await this.setupChannel(channel);
      callback();
    }
    setupChannel(given: typeof channel) {
      return given.consume();
    }
    close() {}
  }
  const strategy = new ServerRMQ();
  const db = scene.slowStarter('Db', behaviour.controllers ? 0 : -1);
  const app = await createHttpApp({
    controllers: [Messages, ...(behaviour.controllers ?? [])],
    providers: [db.type, { provide: 'db', useExisting: db.type }],
  });
  app.connectMicroservice({ strategy });
  await app.startAllMicroservices();
  const booted = app.init();
  await db.starting;
  return { app, scene, db, booted, reconnect: () => strategy.setupChannel(channel) };
}

it('a queue is consumed once the database is up, again after a reconnection, and not after the drain', async () => {
  const { app, scene, db, booted, reconnect } = await connect();
  expect(scene.take()).toEqual(['start Db']);
  db.finish();
  await booted.then(reconnect);
  await app.close().then(reconnect);
  expect(scene.calls).toEqual(['consume', 'consume', 'cancel', 'cancel', 'stop Db']);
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
