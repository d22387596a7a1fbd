// What every adapter promises. test/packages runs it without brokers, and test/services with them.
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { WsAdapter } from '@nestjs/platform-ws';
import { LifecycleProcessor, type OrderedLifecycleOptions, Phases } from 'nestjs-ordered-lifecycle';
import {
  Database,
  defineEntrance,
  HAS_SOCKETS,
  serverOptions,
} from '../harness/entrance-modules.js';
import { type Sender, SENDERS } from '../harness/senders.js';
import { expectError } from './apps.js';
import { onCleanup } from './cleanup.js';
import { defineClass, Journal } from './components.js';
import { createHttpApp } from './http.js';
import { log } from './log.js';
import { gate, sleep } from './time.js';

/** Time for a wrong early run or stop to show. A right one does not depend on it. */
const CHANCE = 60;
const IS_LISTENER = ['events', 'cqrs'];
const GOES_ON_IN_PAUSE = [...IS_LISTENER, ...HAS_SOCKETS, 'nest-mqtt'];

/** An app with one entrance, whose database starts and finishes its work when the test says so. */
class Trial {
  readonly starting = gate();
  readonly started = gate();
  readonly released = gate();
  readonly begun: number[] = [];
  readonly done: number[] = [];
  /** The runs that found the database down, at their beginning or at their end. */
  readonly stranded: number[] = [];
  readonly outcomes: Promise<'answered' | 'refused'>[] = [];
  app!: Awaited<ReturnType<typeof createHttpApp>>;
  sender?: Sender;
  /** The next run of a handler awaits this in place of its work. */
  instead?: () => Promise<unknown>;
  booted!: Promise<unknown>;
  /** Whether the test loses work on purpose. In every other test, the audit must find nothing. */
  losesWork = false;
  private processor?: LifecycleProcessor;
  private readonly changes = new EventEmitter();
  private isUp = false;

  constructor(
    private readonly entrance: string,
    private readonly port: number,
    private readonly name = `suite${randomUUID().slice(0, 8)}`,
  ) {}

  /** Resolves when the database has begun to start. */
  async beginBoot(phase: number = Phases.INFRASTRUCTURE, options?: OrderedLifecycleOptions) {
    const { entrance, port, name } = this;
    const Db = new Journal().component('Db', phase, {
      start: () => (this.starting.open(), this.started.opened.then(() => (this.isUp = true))),
      stop: () => (this.isUp = false),
    });
    const work = (id?: number) => this.work(id);
    const useClass = defineClass('Repository', {
      inject: [Db, LifecycleProcessor],
      methods: { work },
    });
    const providers = [Db, { provide: Database, useClass }];
    const data = { module: class DataModule {}, global: true, providers, exports: [Database] };
    const { imports = [], ...parts } = await defineEntrance({ entrance, port, name });
    // The clean-ups run in reverse order, so this one runs when the app has closed.
    onCleanup(() => this.checkAudit());
    this.app = await createHttpApp({
      options: { audit: true, ...options },
      imports: [data, ...imports],
      ...parts,
    });
    this.processor = this.app.get(LifecycleProcessor);
    onCleanup(() => [this.started.open(), this.released.open()]);

    if (entrance === 'ws') this.app.useWebSocketAdapter(new WsAdapter(this.app));
    if (parts.controllers) {
      this.app.connectMicroservice(serverOptions({ entrance, port, name }));
      await this.app.startAllMicroservices();
    }
    this.booted = HAS_SOCKETS.includes(entrance)
      ? this.app.listen(port, '127.0.0.1')
      : this.app.init();
    await this.starting.opened;
    // A socket's client has no port to connect to yet.
    if (!HAS_SOCKETS.includes(entrance)) await this.connect();
  }

  async finishBoot() {
    this.started.open();
    await this.booted;
    await this.connect();
  }

  /** Boots, and resolves when a handler has begun. */
  async getBusy(...args: Parameters<Trial['beginBoot']>) {
    await this.beginBoot(...args);
    await this.finishBoot();
    await this.sendUntilBegun();
  }

  /** Sends one message, and more only to a receiver that may miss it. */
  async sendUntilBegun() {
    this.send(1);
    const timer = this.sender?.mayMissEarly ? setInterval(() => this.send(1), 100) : undefined;
    await this.until(() => this.begun.length > 0).finally(() => clearInterval(timer));
  }

  /** Sends the ids that expect a reply, where the entrance has replies. */
  send(count: number) {
    for (let sent = 0; sent < count && this.sender; sent++) {
      const outcome = this.sender.send(2 * this.outcomes.length);
      this.outcomes.push(
        outcome.then(
          () => 'answered' as const,
          () => 'refused' as const,
        ),
      );
    }
  }

  /** Closes the app, and lets the work end only when the shutdown has had time to get ahead of it. */
  async closeUnderWork(meanwhile = () => {}) {
    const closed = this.app.close();
    await sleep(CHANCE).then(meanwhile);
    this.released.open();
    await closed;
  }

  async until(isMet: () => boolean) {
    while (!isMet()) await once(this.changes, 'change');
  }

  async disconnect() {
    const { sender } = this;
    this.sender = undefined;
    await sender?.close();
  }

  private checkAudit() {
    if (this.processor && !this.losesWork) expect(this.processor.audit().findings).toEqual([]);
  }

  private async connect() {
    if (this.sender) return;
    this.sender = await SENDERS[this.entrance]?.(this.entrance, this.port, this.name);
    onCleanup(() => this.disconnect());
  }

  private async work(id = this.begun.length) {
    const { instead } = this;
    this.instead = undefined;
    if (instead) await instead();
    const wasUp = this.isUp;
    this.begun.push(id);
    this.changes.emit('change');
    await this.released.opened;
    (wasUp && this.isUp ? this.done : this.stranded).push(id);
    this.changes.emit('change');
    return { id };
  }
}

/** Polls, for what only a broker or the event loop can tell. */
async function eventually(check: () => unknown) {
  for (let tries = 0; tries < 100; tries++) {
    try {
      return await check();
    } catch {
      await sleep(100);
    }
  }
  return check();
}

const handles = () => process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind));

export function describeAdapter(entrance: string, portOf: () => Promise<number>) {
  const test = (name: string, run: (trial: Trial) => Promise<void>) =>
    it(name, async () => run(new Trial(entrance, await portOf())));

  describe(entrance, () => {
    test('nothing begins early, and what came early is handled after all', async (trial) => {
      trial.released.open();
      await trial.beginBoot();
      trial.send(3);
      await sleep(CHANCE);
      expect(trial.begun).toEqual([]);
      await trial.finishBoot();
      await trial.sendUntilBegun();
      const expected = trial.sender?.mayMissEarly ? 1 : Math.max(1, trial.outcomes.length);
      await trial.until(() => trial.done.length >= expected);
      expect(trial.stranded).toEqual([]);
    });

    test('nothing is cut, and all that was sent is done, left with the broker or refused', async (trial) => {
      await trial.getBusy();
      await trial.closeUnderWork(() => trial.send(3));
      const { sender, begun, done, outcomes } = trial;
      expect([done.length, trial.stranded, log.warnings, log.errors]).toEqual([
        begun.length,
        [],
        [],
        [],
      ]);
      if (sender?.expectsReply(0)) {
        for (const id of done) expect(await outcomes[id / 2]).toBe('answered');
      }
      if (sender?.countLeft) {
        await eventually(async () =>
          expect(done.length + (await sender.countLeft!())).toBe(outcomes.length),
        );
      } else if (sender && !sender.isForgetful) {
        const refused = (await Promise.all(outcomes)).filter((outcome) => outcome === 'refused');
        expect(done.length + refused.length).toBe(outcomes.length);
      }
    });

    test('a failed boot runs nothing, and takes nothing from a broker that keeps it', async (trial) => {
      await trial.beginBoot();
      trial.send(3);
      await sleep(CHANCE);
      trial.started.fail(new Error('no database'));
      await expectError(trial.booted, 'START_FAILED');
      await trial.app.close();
      expect(trial.begun).toEqual([]);
      const { sender } = trial;
      if (sender?.countLeft) {
        await eventually(async () => expect(await sender.countLeft!()).toBe(3));
      }
    });

    if (!GOES_ON_IN_PAUSE.includes(entrance)) {
      test('a pause lets the running work finish, and holds the rest until resume()', async (trial) => {
        await trial.getBusy();
        const processor = trial.app.get(LifecycleProcessor);
        const paused = processor.pause();
        await sleep(CHANCE).then(() => trial.released.open());
        expect((await paused).stopped).toEqual(['Db']);
        const begun = trial.begun.length;
        trial.send(50);
        await sleep(5 * CHANCE);
        expect([trial.begun.length, trial.done.length]).toEqual([begun, begun]);
        await processor.resume();
        await trial.until(() => trial.done.length >= Math.max(trial.outcomes.length, begun + 1));
        expect([trial.stranded, log.warnings, log.errors]).toEqual([[], [], []]);
        expect(new Set(trial.done).size).toBe(trial.done.length);
      });

      test('a handler can await a checkpoint, and the next one runs after it', async (trial) => {
        const taken = gate();
        trial.released.open();
        await trial.getBusy();
        await trial.until(() => trial.done.length > 0);
        trial.instead = () => trial.app.get(LifecycleProcessor).checkpoint(() => taken.open());
        trial.send(1);
        await taken.opened;
        const expected = trial.done.length + 2;
        trial.send(1);
        await trial.until(() => trial.done.length >= expected);
        expect([trial.stranded, log.warnings, log.errors]).toEqual([[], [], []]);
      });
    }

    for (const phase of [0, 1000, 2000, 3000]) {
      test(`a dependency in phase ${phase} is up from the first run to the last`, async (trial) => {
        await trial.getBusy(phase);
        await trial.closeUnderWork();
        expect([trial.done.length, trial.stranded]).toEqual([trial.begun.length, []]);
      });
    }

    test('a handler that outlasts the timeout is named, and the rest is stopped', async (trial) => {
      trial.losesWork = true;
      await trial.getBusy(Phases.INFRASTRUCTURE, { timeoutPerShutdownPhase: 100 });
      const stopped = gate();
      trial.app.get(LifecycleProcessor).events$.subscribe({ complete: stopped.open });
      const closed = trial.app.close();
      await stopped.opened;
      const named = IS_LISTENER.includes(entrance)
        ? 'work in flight'
        : 'ran out of time. Unfinished';
      expect(log.warnings).toContainEqual(expect.stringMatching(`${named}: .*\\w+\\.\\w+`));
      expect(trial.app.get(LifecycleProcessor).status()[0]).toMatchObject({ state: 'stopped' });
      // Some packages wait for the handler in their own hook. The RabbitMQ transport of Nest 10
      // and 11 does not, and leaves a reply that meets its close as an unhandled rejection.
      if (!entrance.startsWith('rabbitmq')) trial.released.open();
      await closed;
    });

    test('a second close changes nothing, and no handle is left', async (trial) => {
      const before = handles().length;
      await trial.getBusy();
      await trial.closeUnderWork();
      await trial.app.close();
      await trial.disconnect();
      expect([trial.stranded, log.warnings, log.errors]).toEqual([[], [], []]);
      await eventually(() => expect(handles().slice(before)).toEqual([]));
    });
  });
}
