// A custom transport may acknowledge by itself, buffer messages, or wait for its handlers.
import { describe, expect, it } from '@jest/globals';
import { Controller, Inject } from '@nestjs/common';
import { EventPattern, MessagePattern, Server } from '@nestjs/microservices';
import { rejectionOf } from '../../support/apps.js';
import { Scene } from '../../support/entrances.js';
import { createHttpApp, type HttpAppSpec } from '../../support/http.js';
import { log } from '../../support/log.js';
import { advance, never, settle, sleep, timeOf, useFakeTimers } from '../../support/time.js';

/** It acknowledges when the handler's promise resolves, for as long as it is connected. */
class Acknowledging extends Server {
  acknowledged: number[] = [];
  private readonly inHand = new Set<Promise<unknown>>();
  private isConnected = false;

  constructor(
    private readonly habits: { showsMessage?: boolean; waitsInClose?: boolean; isMute?: boolean },
  ) {
    super();
  }
  listen(callback: () => void) {
    this.isConnected = true;
    if (!this.habits.isMute) callback();
  }
  async close() {
    if (this.habits.waitsInClose) await Promise.all(this.inHand);
    this.isConnected = false;
  }
  on() {}
  unwrap<T>() {
    return undefined as T;
  }
  deliver(pattern: string, id: number) {
    const message = { ack: () => this.isConnected && this.acknowledged.push(id) };
    const context = this.habits.showsMessage ? { message } : {};
    const handled = Promise.resolve(this.getHandlerByPattern(pattern)!(id, context as never)).then(
      () => message.ack(),
      () => {},
    );
    this.inHand.add(handled);
    return handled;
  }
}

async function create(
  strategy: Acknowledging,
  work: (id: number) => unknown,
  { Db = new Scene().Db, ...spec }: HttpAppSpec & { Db?: any } = {},
) {
  @Controller()
  class Jobs {
    constructor(@Inject(Db) readonly db: unknown) {}
    @(EventPattern('event') as MethodDecorator)
    event(id: number) {
      return work(id);
    }
    @MessagePattern('request')
    request(id: number) {
      return work(id);
    }
  }
  const app = await createHttpApp({ controllers: [Jobs], providers: [Db], ...spec });
  app.connectMicroservice({ strategy });
  return app;
}

describe('at a failed boot', () => {
  async function failUnder(strategy: Acknowledging) {
    const db = new Scene().slowStarter('Db', -1);
    const app = await create(strategy, never, { Db: db.type });
    await app.startAllMicroservices();
    const failed = rejectionOf(app.init());
    await db.starting;
    ['event', 'event', 'request'].forEach((pattern, id) => void strategy.deliver(pattern, id));
    useFakeTimers();
    db.fail(new Error('no database'));
    return timeOf(failed.then(() => app.close()));
  }

  it('no held message is acknowledged, and the log says that the broker has them', async () => {
    const strategy = new Acknowledging({ showsMessage: true });
    expect(await failUnder(strategy)).toBeLessThan(1000);
    expect([strategy.acknowledged, log.warnings]).toEqual([[], []]);
    expect(log.lines).toContainEqual(
      expect.stringContaining('did not begin 3 of its held messages'),
    );
  });

  it('held events count as lost if nothing shows that a broker keeps them', async () => {
    const strategy = new Acknowledging({});
    await failUnder(strategy);
    expect([strategy.acknowledged, log.losses]).toEqual([
      [],
      [expect.stringContaining('could run: Jobs.event (2 times).')],
    ]);
  });

  it('a close() that waits for the held messages ends with the timeout', async () => {
    const strategy = new Acknowledging({ showsMessage: true, waitsInClose: true });
    expect(await failUnder(strategy)).toBeLessThan(11_000);
    expect(strategy.acknowledged).toEqual([]);
  });
});

describe("a client's buffer, which is handled one message after another", () => {
  async function closeUnder(strategy: Acknowledging) {
    const handled: number[] = [];
    const app = await create(strategy, (id) => sleep(100).then(() => handled.push(id)));
    await (await app.init()).startAllMicroservices();
    useFakeTimers();
    void (async () => {
      for (let id = 0; id < 25; id++) await strategy.deliver('event', id);
    })();
    await advance(250);
    await timeOf(app.close());
    await advance(5000);
    return handled;
  }

  it.each([false, true])(
    'is not handled once it cannot be acknowledged (close() waits: %s)',
    async (waitsInClose) => {
      const strategy = new Acknowledging({ showsMessage: true, waitsInClose });
      const handled = await closeUnder(strategy);
      expect([handled, log.warnings]).toEqual([strategy.acknowledged, []]);
      expect(handled.length).toBeLessThan(6);
    },
  );

  it('is handled to its end if nothing shows that a broker keeps it', async () => {
    expect((await closeUnder(new Acknowledging({}))).length).toBe(25);
  });
});

describe('a job of 15 s', () => {
  async function closeUnder(strategy: Acknowledging, spec: HttpAppSpec) {
    const scene = new Scene();
    const work = () => sleep(15_000).then(() => scene.calls.push('done'));
    const app = await create(strategy, work, { Db: scene.Db, ...spec });
    await (await app.init()).startAllMicroservices();
    useFakeTimers();
    void strategy.deliver('event', 1);
    await settle();
    scene.take();
    return { time: Math.floor((await timeOf(app.close())) / 1000), calls: scene.calls };
  }

  it.each([
    ['plain Nest', ['done']],
    ['the library', ['done', 'stop Db']],
  ])("finishes with %s if the transport's close() waits for it", async (side, calls) => {
    const strategy = new Acknowledging({ waitsInClose: true });
    expect(await closeUnder(strategy, { plain: side === 'plain Nest' })).toEqual({
      time: 15,
      calls,
    });
    expect([strategy.acknowledged, log.losses]).toEqual([[1], []]);
  });

  it('gets 10 s if that close() does not wait', async () => {
    expect((await closeUnder(new Acknowledging({}), {})).time).toBe(10);
    expect(log.losses).toEqual([expect.stringContaining('Unfinished: Jobs.event.')]);
  });

  it('keeps its connection under a shutdownTimeout that gives it the time', async () => {
    const strategy = new Acknowledging({});
    await closeUnder(strategy, { options: { shutdownTimeout: '60s' } });
    expect([strategy.acknowledged, log.losses]).toEqual([[1], []]);
  });
});

it('a transport whose broker never answers is named', async () => {
  const app = await create(new Acknowledging({ isMute: true }), never);
  useFakeTimers();
  void app.startAllMicroservices();
  await settle();
  await advance(5000);
  expect(log.warnings).toEqual([
    'Still waiting after 5 s for Acknowledging microservice to connect and subscribe',
  ]);
});
