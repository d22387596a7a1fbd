// A hybrid app that is slow to call init(), or never does.
import { expect, it } from '@jest/globals';
import { Controller, Inject } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { Journal } from '../../support/components.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';
import { MemoryTransport } from '../../support/memory-transport.js';
import { advance, useFakeTimers } from '../../support/time.js';

async function start() {
  const journal = new Journal();
  const Db = journal.component('Db', -1000);

  @Controller()
  class Orders {
    constructor(@Inject(Db) readonly db: unknown) {}

    @MessagePattern('order')
    order() {
      return journal.calls.push('order');
    }
  }

  @Controller()
  class Pings {
    @MessagePattern('ping')
    ping() {
      return journal.calls.push('ping');
    }
  }

  const app = await createHttpApp({ controllers: [Orders, Pings], providers: [Db] });
  const strategy = new MemoryTransport();
  app.connectMicroservice({ strategy });
  useFakeTimers();
  await app.startAllMicroservices();
  return {
    app,
    calls: journal.calls,
    done: Promise.all([strategy.deliver('order'), strategy.deliver('ping')]),
  };
}

it('a handler waits for the component that it injects, and another runs after 2 s', async () => {
  const { app, calls, done } = await start();
  await advance(6000);
  expect(calls).toEqual(['ping']);
  expect(log.warnings.at(-1)).toMatch(
    /Still holding back .* for the start of Db.*has not called init\(\)/,
  );
  await app.init();
  await done;
  expect(calls).toEqual(['ping', 'start Db', 'order']);
});

it('without a boot it runs after 30 s, with a warning', async () => {
  const { calls, done } = await start();
  await advance(29_999);
  expect(calls).toEqual(['ping']);
  await advance(1).then(() => done);
  expect([calls, log.warnings.at(-1)]).toEqual([
    ['ping', 'order'],
    expect.stringMatching(/Db never started/),
  ]);
});
