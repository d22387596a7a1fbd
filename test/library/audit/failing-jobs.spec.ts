// A job may fail for a reason of its own. That is no loss if a hook waits for the job, in whichever way.
import { stat } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { Inject, Injectable, Module, type Provider } from '@nestjs/common';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';
import { bootAudited, findingsAtClose } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';
import { gate, never, settle, sleep } from '../../support/time.js';

/** Counts the jobs, and offers each way to wait for them. It is no provider unless a test makes it one. */
class Counter {
  readonly entered = gate();
  readonly idle = gate();
  busy = 2;
  leave() {
    if (--this.busy === 0) this.idle.open();
  }
}

type Wait = (counter: Counter) => Promise<unknown>;

const poll: Wait = (counter) =>
  new Promise<void>((resolve) => {
    let looks = 0;
    const timer = setInterval(() => {
      if (++looks === 2) counter.entered.open();
      if (counter.busy === 0) resolve(clearInterval(timer));
    }, 1);
  });

const awaitSignal: Wait = ({ entered, idle }) => (entered.open(), idle.opened);

/** A callback, since a socket's reply is no promise that could be followed. */
const askBroker: Wait = ({ entered, idle }) =>
  new Promise((resolve) => {
    entered.open();
    void idle.opened.then(() => stat('package.json', resolve));
  });

const WAITS: [string, Wait][] = [
  ['polls', poll],
  ['awaits a signal', awaitSignal],
  ['asks a broker', askBroker],
];

@Injectable()
class Queue {
  constructor(@Inject(Counter) readonly counter: Counter) {}
  async fail() {
    await this.counter.entered.opened.then(settle);
    this.counter.leave();
    throw new Error('a bad job');
  }
  async succeed() {
    await this.counter.entered.opened.then(settle).then(settle);
    this.counter.leave();
  }
  async drain(wait: Wait) {
    await wait(this.counter);
  }
}

@Injectable()
class Routes {
  constructor(@Inject(Queue) private readonly queue: Queue) {}
  post() {
    this.queue.fail().catch(() => {});
    void this.queue.succeed();
  }
}

const hookOf = (name: string, inject: any[], hook: (...injected: any[]) => unknown) =>
  defineClass(name, {
    inject,
    methods: {
      onApplicationShutdown(this: any) {
        return hook(...this.injected);
      },
    },
  });

function queueWith(wait: Wait, isFrozen = false): Provider {
  class OwnQueue extends Queue {
    onApplicationShutdown() {
      return wait(this.counter);
    }
  }
  const useFactory = (counter: Counter) =>
    isFrozen ? Object.freeze(new OwnQueue(counter)) : new OwnQueue(counter);
  return { provide: Queue, inject: [Counter], useFactory };
}

async function findingsWith(providers: Provider[], imports: any[] = []) {
  const app = await bootAudited({ providers: [Counter, Routes, ...providers], imports });
  app.get(Routes).post();
  const findings = await findingsAtClose(app);
  expect(app.get(Counter).busy).toBe(0);
  return findings;
}

describe.each(WAITS)('a job that fails is no finding if a hook %s', (_, wait) => {
  it.each([false, true])('in its own provider, frozen: %s', async (isFrozen) => {
    expect(await findingsWith([queueWith(wait, isFrozen)])).toEqual([]);
  });

  it('in a provider that injects the queue', async () => {
    const Owner = hookOf('Owner', [Queue], ({ counter }) => wait(counter));
    expect(await findingsWith([Queue, Owner])).toEqual([]);
  });

  it('in a method of the queue, which it reaches through another provider', async () => {
    const Facade = defineClass('Facade', { inject: [Queue] });
    const Owner = hookOf('Owner', [Facade], ({ injected }) => injected[0].drain(wait));
    expect(await findingsWith([Queue, Facade, Owner])).toEqual([]);
  });
});

it.each(WAITS.slice(0, 2))('nor if a hook that has only their counter %s', async (_, wait) => {
  expect(await findingsWith([Queue, hookOf('Tracker', [Counter], wait)])).toEqual([]);
});

it('nor if that hook has an interval, which fires only once', async () => {
  function onApplicationShutdown(this: any) {
    const [counter] = this.injected;
    counter.entered.open();
    return new Promise((resolve) => {
      const timer = setInterval(() => counter.busy === 0 && resolve(clearInterval(timer)), 50);
    });
  }
  const Tracker = defineClass('Tracker', { inject: [Counter], methods: { onApplicationShutdown } });
  expect(await findingsWith([Queue, Tracker])).toEqual([]);
});

it('nor if a hook awaits the promise of a job that no provider has started', async () => {
  const Tracker = hookOf('Tracker', [Counter], ({ entered }) => (entered.open(), job));
  const app = await bootAudited([Counter, Queue, Tracker]);
  const job: Promise<unknown> = app
    .get(Queue)
    .fail()
    .catch(() => {});
  expect(await findingsAtClose(app)).toEqual([]);
});

it('nor if a hook closes the worker whose factory has set the job off', async () => {
  const [counter, due, ended] = [new Counter(), gate(), gate()];
  const timer = setInterval(() => counter.busy === 1 && ended.open(clearInterval(timer)), 1);
  function useFactory() {
    void due.opened.then(() => app.get(Queue).fail()).catch(() => {});
    return { close: async () => (counter.entered.open(), ended.opened) };
  }
  const Owner = hookOf('Owner', ['worker'], (worker) => worker.close());
  const app: any = await bootAudited([
    { provide: Counter, useValue: counter },
    Queue,
    Owner,
    { provide: 'worker', useFactory },
  ]);
  due.open();
  await settle();
  expect([await findingsAtClose(app), counter.busy]).toEqual([[], 1]);
});

describe('a job that has failed during an earlier hook', () => {
  /** Nest calls the hook of a module after those of its providers. */
  function findingsBefore(lastHook: (queue: Queue) => unknown, injectsQueue: boolean) {
    // The test lets this hook end from a timer, which nothing links to the jobs.
    const ended = gate();
    const timer = setInterval(
      () => queue?.counter.busy === 0 && ended.open(clearInterval(timer)),
      1,
    );
    const Slow = hookOf('Slow', [Counter], ({ entered }) => (entered.open(), ended.opened));
    @Module({ providers: [Counter, Queue, Routes, Slow] })
    class Jobs {
      onApplicationShutdown() {
        return lastHook(queue);
      }
    }
    if (injectsQueue) Inject(Queue)(Jobs, undefined, 0);
    let queue: Queue;
    return bootAudited({ imports: [Jobs] }).then((app) => {
      queue = app.get(Queue);
      app.get(Routes).post();
      return findingsAtClose(app);
    });
  }

  it('is no finding if the hook of its owner comes later, and finds nothing left to wait for', async () => {
    expect(await findingsBefore(({ counter }) => counter.idle.opened, true)).toEqual([]);
  });

  it.each([
    ['of its owner cannot wait', () => {}, true],
    ['of another provider polls', () => sleep(1).then(() => sleep(1)), false],
  ])('is lost if a later hook %s', async (_, hook, injectsQueue) => {
    expect(await findingsBefore(hook, injectsQueue)).toEqual([
      'unfinished Queue#fail x1 by Routes#post',
    ]);
  });
});

describe('jobs that begin during the hook, one of which fails, are not late if it polls', () => {
  async function lateFindingsWith(providers: Provider[]) {
    const app = await bootAudited([Routes, ...providers]);
    void app.get(Counter).entered.opened.then(() => app.get(Routes).post());
    return findingsAtClose(app);
  }

  it.each([false, true])('in their own provider, frozen: %s', async (isFrozen) => {
    expect(await lateFindingsWith([Counter, queueWith(poll, isFrozen)])).toEqual([]);
  });

  it('in a method of their provider', async () => {
    const Owner = hookOf('Owner', [Queue], (queue) => queue.drain(poll));
    expect(await lateFindingsWith([Counter, Queue, Owner])).toEqual([]);
  });

  it('in a counter that their provider injects', async () => {
    class Tracker extends Counter {
      onApplicationShutdown() {
        return poll(this);
      }
    }
    expect(await lateFindingsWith([{ provide: Counter, useClass: Tracker }, Queue])).toEqual([]);
  });
});

it('a call that fails between two delays of its own provider is late', async () => {
  const [closed, failed] = [gate(), gate()];
  class Db {
    async query() {
      throw new Error('closed');
    }
    async onApplicationShutdown() {
      await sleep(1);
      closed.open();
      await failed.opened;
      await sleep(1);
    }
  }
  const app = await bootAudited([Db]);
  // The test lets the hook go on in a later turn, which nothing links to the call.
  void closed.opened.then(() => setImmediate(failed.open));
  void closed.opened.then(() => app.get(Db).query()).catch(() => {});
  expect(await findingsAtClose(app)).toEqual(['late Db#query x1']);
});

it.each(WAITS)(
  'a component that stops under a job stays a finding if a later hook %s',
  async (_, wait) => {
    @Phase()
    class Db extends Counter {
      stop() {}
    }
    const Tracker = hookOf('Tracker', [], () => wait(app.get(Counter)));
    const app: any = await bootAudited([
      { provide: Counter, useClass: Db },
      Queue,
      Routes,
      Tracker,
    ]);
    app.get(Routes).post();
    expect(await findingsAtClose(app)).toEqual([
      'unfinished Queue#fail x1 at Db by Routes#post',
      'unfinished Queue#succeed x1 at Db by Routes#post',
    ]);
  },
);

describe('the line for a shutdown without findings', () => {
  async function lineWith(hook: string, { failsEarlier = false, ignore = [] as string[] } = {}) {
    async function wait(this: any) {
      // The hook knows of this error.
      await this.injected[0].drain(() => Promise.reject(new Error('flush'))).catch(() => {});
      await awaitSignal(this.injected[0].counter);
    }
    const Owner = defineClass('Owner', {
      inject: [Queue],
      decorators: hook === 'stop' ? [Phase()] : [],
      methods: { [hook]: wait },
    });
    const providers = [Counter, Queue, Routes, Owner];
    const app = await bootAudited({ providers, options: { audit: { ignore } } });
    app.get(Routes).post();
    if (failsEarlier) await awaitSignal(app.get(Counter));
    expect(await findingsAtClose(app)).toEqual([]);
    return log.lines.find((line) => line.includes('Audit:'));
  }

  it.each(['stop', 'onModuleDestroy', 'onApplicationShutdown'])(
    'names the calls that have failed beside %s',
    async (hook) => {
      expect(await lineWith(hook)).toMatch(
        /no problems in \d+ calls\. .*: Queue#fail \(1 call\)\.$/,
      );
    },
  );

  it('names none that fail while the workers stop', async () => {
    const stop = () => awaitSignal(app.get(Counter)).then(settle);
    const Worker = defineClass('Worker', {
      decorators: [Phase(Phases.WORKERS)],
      methods: { stop },
    });
    const app: any = await bootAudited([Counter, Queue, Routes, Worker]);
    app.get(Routes).post();
    await app.close();
    expect(log.lines.at(-1)).toMatch(/no problems in \d+ calls$/);
  });

  it('names only the outermost call', async () => {
    async function run(this: any) {
      await this.injected[0].fail();
    }
    const Job = defineClass('Job', { inject: [Queue], methods: { run } });
    const onModuleDestroy = () => (app.get(Counter).entered.open(), job);
    const Owner = defineClass('Owner', { methods: { onModuleDestroy } });
    const app: any = await bootAudited([Counter, Queue, Job, Owner]);
    const job: Promise<unknown> = app
      .get(Job)
      .run()
      .catch(() => {});
    await app.close();
    expect(log.lines.at(-1)).toMatch(/these calls: Job#run \(1 call\)\.$/);
  });

  it.each([{ failsEarlier: true }, { ignore: ['Queue#fail'] }])(
    'names none with %j',
    async (how) => {
      expect(await lineWith('onModuleDestroy', how)).toMatch(/no problems in \d+ calls$/);
    },
  );
});

it('the state of a running call is not read again for each hook and each stop', async () => {
  // Reading the state of a promise is slow, and also reads its tag.
  let reads = 0;
  const pending = Object.defineProperty(never(), Symbol.toStringTag, { get: () => void reads++ });
  const Job = defineClass('Job', { methods: { run: () => pending } });
  const others = Array.from({ length: 50 }, (_, index) =>
    defineClass(`Other${index}`, {
      decorators: [Phase()],
      methods: { stop() {}, async onApplicationShutdown() {} },
    }),
  );
  const app = await bootAudited([Job, ...others]);
  void app.get(Job).run();
  expect(await findingsAtClose(app)).toEqual(['unfinished Job#run x1']);
  expect(reads).toBeGreaterThan(0);
  expect(reads).toBeLessThan(10);
});
