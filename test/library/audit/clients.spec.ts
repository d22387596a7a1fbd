// Clients of other packages: they work through sockets, and a hook closes them under their users.
import { EventEmitter, once } from 'node:events';
import { stat } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { provideLifecycle } from 'nestjs-ordered-lifecycle';
import { bootAudited, findingsAtClose, findingsOf } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';
import { gate, settle, sleep } from '../../support/time.js';

const roundTrip = () => readFile('package.json');

describe('a job that the last hooks overlap', () => {
  async function findingsWith(queryFirst: boolean, fails: boolean) {
    const [closed, ended] = [gate(), gate()];
    @Injectable()
    class Db {
      async query() {
        await closed.opened;
        if (fails) throw new Error('closed');
      }
      async onApplicationShutdown() {
        closed.open();
        await ended.opened.then(() => sleep(1));
      }
    }
    @Injectable()
    class Report {
      constructor(private readonly db: Db) {}
      async write() {
        if (!queryFirst) await closed.opened;
        await this.db.query().catch(() => {});
        written++;
      }
    }
    let written = 0;
    const app = await bootAudited([Db, Report]);
    [1, 2].forEach(() => app.get(Report).write());
    // The test lets the hook end from a timer, which nothing links to the calls.
    const timer = setInterval(() => written === 2 && ended.open(clearInterval(timer)), 1);
    return findingsAtClose(app);
  }

  it.each([true, false])('is lost if a part fails, which began before them: %s', async (first) => {
    expect(await findingsWith(first, true)).toEqual(['unfinished Report#write x2']);
    expect(log.warnings[0]).toContain('Report#write was still running during the shutdown hooks');
  });

  it('is no finding if it succeeds', async () => {
    expect(await findingsWith(false, false)).toEqual([]);
  });

  it('is no finding if it fails while a hook awaits it', async () => {
    const closed = gate();
    class Queue {
      private job?: Promise<unknown>;
      add() {
        this.job = this.run().catch(() => {});
      }
      async run() {
        await closed.opened.then(settle);
        throw new Error('a bad job');
      }
      async onApplicationShutdown() {
        closed.open();
        await this.job;
      }
    }
    const app = await bootAudited([Queue]);
    app.get(Queue).add();
    expect(await findingsAtClose(app)).toEqual([]);
  });
});

it('jobs of a worker are not late if its owner waits for the broker to report their end', async () => {
  const closing = gate();
  const Job = defineClass('Job', { methods: { run: settle } });
  @Injectable()
  class Owner {
    private readonly worker = new EventEmitter();
    private readonly drained = once(this.worker, 'drained');
    constructor() {
      void closing.opened.then(async () => {
        await app.get(Job).run();
        // A callback, since a socket's reply is no promise that could be followed.
        stat('package.json', () => this.worker.emit('drained'));
      });
    }
    async onApplicationShutdown() {
      closing.open();
      await this.drained;
    }
  }
  const app: any = await bootAudited([Job, Owner]);
  expect(await findingsAtClose(app)).toEqual([]);
});

describe('a client that connects as soon as it is made', () => {
  function defineClient() {
    const ready = gate();
    class Client {
      constructor() {
        void roundTrip().then(() => this.handshake().then(ready.open));
      }
      async handshake() {}
    }
    const Slow = defineClass('Slow', { methods: { onModuleInit: () => ready.opened } });
    return { Client, Slow, declared: provideLifecycle(Client, { start: () => ready.opened }) };
  }

  it.each(['a factory', 'a subclass'])('makes no early calls of its own, from %s', async (form) => {
    const { Client, Slow, declared } = defineClient();
    const made =
      form === 'a factory'
        ? { useFactory: () => new Client() }
        : { useClass: class extends Client {} };
    expect(findingsOf(await bootAudited([{ provide: Client, ...made }, Slow, declared]))).toEqual(
      [],
    );
  });

  it('has its own name, also if a mixin has replaced its constructor, as in ioredis', async () => {
    const Redis = defineClass('Redis', { methods: { get: settle } });
    const client = new Redis();
    Redis.prototype.constructor = EventEmitter;
    const app = await bootAudited([{ provide: Redis, useValue: client }]);
    await app.close();
    await client.get();
    expect(findingsOf(app)).toEqual(['late Redis#get x1']);
  });
});
