// A hook polls, closes a server, or finds that the work has already ended. Nothing links such a wait to a call.
import { EventEmitter, once } from 'node:events';
import { stat } from 'node:fs';
import { createServer, get, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { PassThrough, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, it } from '@jest/globals';
import { Inject, Module } from '@nestjs/common';
import { firstValueFrom, timer } from 'rxjs';
import { filter } from 'rxjs/operators';
import { bootAudited, findingsAtClose } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { gate, settle, sleep } from '../../support/time.js';

/** The count of the jobs. It is a variable of this file, and a provider only where a test says so. */
let work: Work;
class Work {
  count = 0;
  readonly due = gate();
  readonly promises = new Set<Promise<unknown>>();
  readonly events = new EventEmitter();
  onIdle: () => void = () => void this.events.emit('idle');
}

interface Trial {
  hook: (this: any) => unknown;
  /** Whether the job and the hook's provider both inject the count. */
  isShared?: boolean;
  /** Whether the job begins and ends during an earlier hook. */
  isEarlier?: boolean;
  /** Whether the job is running before the hooks begin, so that it is not late. */
  isInTime?: boolean;
  error?: 'thrown' | 'caught';
}

const LATE = ['late Job#run x1 by Job#add'];

/** The job begins when a hook has begun, and needs no turn of the event loop. So a polling hook sleeps at most once. */
async function findingsWith({ hook, isShared, isEarlier, isInTime, error }: Trial) {
  work = new Work();
  const Db = defineClass('Db', { methods: { query: () => Promise.reject(new Error('closed')) } });
  const Job = defineClass('Job', {
    inject: isShared ? [Db, Work] : [Db],
    methods: {
      add(this: any) {
        work.count++;
        const job = (isInTime ? this.run() : work.due.opened.then(() => this.run())).catch(
          () => {},
        );
        work.promises.add(job);
        void job.then(() => (work.promises.delete(job), --work.count === 0 && work.onIdle()));
      },
      async run(this: any) {
        if (isInTime) await work.due.opened;
        if (error === 'thrown') throw new Error('a bad job');
        if (error === 'caught') await this.injected[0].query().catch(() => {});
      },
    },
  });
  // A hook that is not async cannot wait, and the next hook begins only after this one's turn of the event loop.
  const onApplicationShutdown = isEarlier
    ? () => (work.due.open(), settle())
    : () => void setImmediate(work.due.open);
  const Earlier = defineClass('Earlier', { methods: { onApplicationShutdown } });
  // Nest calls the hook of a module after those of its providers.
  @Module({ providers: [Db, Job, Earlier, { provide: Work, useValue: work }] })
  class Last {}
  Object.assign(Last.prototype, { onApplicationShutdown: hook });
  if (isShared) Inject(Work)(Last, undefined, 0);

  const app = await bootAudited({ imports: [Last] });
  app.get(Job).add();
  const findings = await findingsAtClose(app);
  expect(work.count).toBe(0);
  return findings;
}

/** A sleep that ends after the job, however slow the machine is. */
const nap = () => sleep(1).then(settle);

async function eventually(condition: () => boolean) {
  while (!condition()) await nap();
}

async function waitForJobs() {
  while (work.count > 0) await nap();
}

const POLLS: Record<string, Trial['hook']> = {
  async 'a while loop'() {
    while (work.count > 0) await sleep(1);
  },
  async 'a loop with a limit'() {
    for (let tries = 0; tries < 1000 && work.count > 0; tries++) await sleep(1);
  },
  async 'a loop that returns'() {
    for (let tries = 0; tries < 1000; tries++) {
      if (work.count === 0) return;
      await sleep(1);
    }
  },
  async 'a loop whose delay grows'() {
    for (let delay = Math.min(1, 2); work.count; delay++) await sleep(delay);
  },
  'an interval'() {
    if (work.count === 0) return undefined;
    return new Promise((resolve) => {
      const looks = setInterval(() => work.count === 0 && resolve(clearInterval(looks)), 1);
    });
  },
  'a timer that sets itself again'() {
    return new Promise<void>((resolve) => {
      const look = () => (work.count === 0 ? resolve() : setTimeout(look, 1));
      look();
    });
  },
  'a method that calls itself': {
    async onApplicationShutdown(): Promise<void> {
      if (work.count > 0) await sleep(1).then(() => this.onApplicationShutdown());
    },
  }.onApplicationShutdown,
  'a function that takes the condition': () => eventually(() => work.count === 0),
  'a function whose name says so': () => waitForJobs(),
  "RxJS's timer": () => firstValueFrom(timer(0, 1).pipe(filter(() => !work.count))),
};

describe.each(Object.entries(POLLS))('a hook that polls a variable with %s', (_, hook) => {
  it.each([
    {},
    { error: 'thrown' },
    { error: 'thrown', isInTime: true },
    { isEarlier: true },
  ] as const)('has waited for a job with %j', async (how) => {
    expect(await findingsWith({ hook, ...how })).toEqual([]);
  });

  it.each(['thrown', 'caught'] as const)(
    'does not excuse an error during an earlier hook that is %s',
    async (error) => {
      expect(await findingsWith({ hook, error, isEarlier: true, isShared: true })).toEqual(LATE);
    },
  );
});

it('a hook that polls a shared provider has waited for the job', async () => {
  expect(await findingsWith({ hook: POLLS['a while loop'], isShared: true })).toEqual([]);
});

it('a hook that polls at every turn of the event loop has waited for the job', async () => {
  async function hook() {
    while (work.count > 0) await new Promise(setImmediate);
  }
  expect(await findingsWith({ hook })).toEqual([]);
});

describe("a hook that sleeps often in a package's code, as Sentry.close() does", () => {
  const close = () => nap().then(nap).then(nap);
  const hook = () => close();

  it('may have waited for a job', async () => {
    expect(await findingsWith({ hook })).toEqual([]);
  });

  it.each(['thrown', 'caught'] as const)('does not excuse an error that is %s', async (error) => {
    expect(await findingsWith({ hook, error, isShared: true })).toEqual(LATE);
    expect(await findingsWith({ hook, error, isInTime: true })).toEqual([
      'unfinished Job#run x1 by Job#add',
    ]);
  });
});

describe('a hook that loops over work of its own', () => {
  const send = (batch: unknown) => nap().then(() => batch === undefined);
  const FLUSHES: Record<string, Trial['hook']> = {
    async 'empties a buffer'() {
      const buffer = [1, 2, 3];
      while (buffer.length > 0) await send(buffer.pop());
    },
    async 'tries again after a pause'() {
      for (let tries = 0; tries < 3; tries++) {
        if (await send(tries)) return;
        await sleep(1);
      }
    },
  };

  it.each(Object.entries(FLUSHES))('and %s does not excuse an error', async (_, hook) => {
    expect(await findingsWith({ hook, error: 'caught' })).toEqual(LATE);
    expect(await findingsWith({ hook, error: 'thrown', isInTime: true })).toEqual([
      'unfinished Job#run x1 by Job#add',
    ]);
  });

  it('and then polls has waited for a failing job', async () => {
    async function hook() {
      for (const batch of [1]) await Promise.resolve(batch);
      do await sleep(1);
      while (work.count > 0);
      await send(2);
    }
    expect(await findingsWith({ hook, error: 'thrown' })).toEqual([]);
  });
});

it.each([false, true])(
  'a hook that sleeps often, and closes nothing, has waited for a failing job that was in time: %s',
  async (isInTime) => {
    const finish = () => nap().then(nap).then(nap);
    expect(await findingsWith({ hook: () => finish(), error: 'thrown', isInTime })).toEqual([]);
  },
);

it.each([
  [true, []],
  [false, LATE],
])('a hook that sleeps twice, and shares a provider with the job: %s', async (isShared, found) => {
  expect(await findingsWith({ hook: () => nap().then(nap), isShared })).toEqual(found);
});

const SKIPPED: Record<string, Trial['hook']> = {
  'a set of promises': () => Promise.allSettled(work.promises),
  'a copy of that set': () => Promise.all([...work.promises.values()]),
  'an array of that set': () => Promise.all(Array.from(work.promises)),
  async 'a set of promises, again and again'() {
    while (work.count > 0) await Promise.race(work.promises);
  },
  async 'a signal'() {
    if (work.count > 0) await new Promise<void>((resolve) => (work.onIdle = resolve));
  },
  async 'an event'() {
    if (work.promises.size) await once(work.events, 'idle');
  },
  async 'a stored promise'() {
    if (work.count > 0) await work.due.opened;
  },
  'a signal, in one expression': () =>
    work.count === 0 ? Promise.resolve() : new Promise<void>((resolve) => (work.onIdle = resolve)),
};

describe.each(Object.entries(SKIPPED))('a hook that has nothing left in %s', (_, hook) => {
  it.each([false, true])(
    'would have waited for the job, with a shared provider: %s',
    async (isShared) => {
      expect(await findingsWith({ hook, isEarlier: true, isShared })).toEqual([]);
    },
  );

  it('does not excuse a job that has failed', async () => {
    const failing = { hook, isEarlier: true, isShared: true, error: 'thrown' } as const;
    expect(await findingsWith(failing)).toEqual(LATE);
  });
});

const CLEANUPS: Record<string, Trial['hook']> = {
  async 'a call under a condition'() {
    if (work) await settle();
  },
  async 'a sleep under a condition'() {
    if (work) await new Promise((resolve) => setTimeout(resolve, 1));
  },
  'two calls at once': () => Promise.all([settle(), settle()]),
  'a call for each item': () => Promise.all([1, 2].map(settle)),
};

describe.each(Object.entries(CLEANUPS))('a hook with %s', (_, hook) => {
  it.each([
    [true, []],
    [false, LATE],
  ])('excuses an earlier job if they share a provider: %s', async (isShared, found) => {
    expect(await findingsWith({ hook, isEarlier: true, isShared })).toEqual(found);
  });
});

describe('a hook that only takes its time excuses no job', () => {
  const waitFor = (milliseconds: number) => sleep(milliseconds).then(settle);
  const retry = (task: () => Promise<unknown>) => task();
  const DELAYS: Record<string, Trial['hook']> = {
    'one sleep': () => nap(),
    'a file': () => new Promise((resolve) => setImmediate(() => stat('package.json', resolve))),
    async 'three sleeps that it spells out'() {
      await sleep(1);
      await sleep(1);
      await new Promise((resolve) => setTimeout(resolve, 1));
    },
    async 'a fixed number of sleeps'() {
      for (let step = 0; step < 4; step++) await sleep(1);
    },
    async 'a sleep for each batch'() {
      for (const batch of [1, 2, 3]) await sleep(batch);
    },
    'a sleep whose name sounds like polling': () => waitFor(1),
    'a task that it passes to a function': () => retry(() => nap()).catch(() => {}),
    'a comparison in a callback': () => nap().then(() => work.count > 0),
    'a timer with a callback'() {
      return new Promise((resolve) => setTimeout(resolve, 1)).then(settle);
    },
  };

  describe.each(Object.entries(DELAYS))('with %s', (_, hook) => {
    it.each([false, true])('during an earlier hook: %s', async (isEarlier) => {
      expect(await findingsWith({ hook, isEarlier, isShared: true })).toEqual(LATE);
    });
  });

  it('with a sleep under a condition', async () => {
    async function hook() {
      if (work) await nap();
    }
    expect(await findingsWith({ hook, isShared: true })).toEqual(LATE);
  });

  it('with a method named drain(), whose source the audit can read', async () => {
    function hook(this: any) {
      return this.drain();
    }
    const Slow = defineClass('Slow', {
      methods: { onApplicationShutdown: hook, drain: () => (work.due.open(), nap()) },
    });
    const Job = defineClass('Job', { methods: { async run() {} } });
    work = new Work();
    const app = await bootAudited([Slow, Job]);
    void work.due.opened.then(() => app.get(Job).run());
    expect(await findingsAtClose(app)).toEqual(['late Job#run x1']);
  });
});

describe('a hook that closes a server has waited for the request that it is reading', () => {
  const shut = (server: Server) => new Promise((resolve) => server.close(resolve));
  const HOOKS = {
    itself(this: any) {
      const [server] = this.injected;
      work.due.open();
      return new Promise((resolve) => server.close(resolve));
    },
    'through a function'(this: any) {
      work.due.open();
      return shut(this.injected[0]);
    },
  };

  it.each([
    ['itself', 'a factory', false],
    ['itself', 'a factory', true],
    ['itself', 'main.ts', false],
    ['through a function', 'a factory', false],
  ] as const)('%s, if %s has opened it, and the handler fails: %s', async (way, place, fails) => {
    work = new Work();
    const handle = () => (fails ? Promise.reject(new Error('a bad request')) : Promise.resolve());
    const Handler = defineClass('Handler', { methods: { handle } });
    const server = createServer((_request, response) => {
      const answer = () => app.get(Handler).handle();
      void work.due.opened
        .then(answer)
        .catch(() => {})
        .then(() => response.end());
    });
    const listen = () => once(server.listen(0, '127.0.0.1'), 'listening').then(() => server);
    const useFactory = place === 'a factory' ? listen : () => server;
    const methods = { onApplicationShutdown: HOOKS[way] };
    const app: any = await bootAudited([
      Handler,
      { provide: 'server', useFactory },
      defineClass('Closer', { inject: ['server'], methods }),
    ]);
    if (place === 'main.ts') await listen();

    const { port } = server.address() as AddressInfo;
    const request = get({ host: '127.0.0.1', port, agent: false }, (reply) => reply.resume());
    const answered = once(request, 'response');
    await once(server, 'request');
    expect(await findingsAtClose(app)).toEqual([]);
    await answered;
  });
});

it('a hook has awaited the loop that main.ts has put on its list', async () => {
  const [due, loops] = [gate(), [] as Promise<unknown>[]];
  const Handler = defineClass('Handler', { methods: { handle: settle } });
  const onApplicationShutdown = () => (due.open(), Promise.all(loops));
  const app = await bootAudited([
    Handler,
    defineClass('Registry', { methods: { onApplicationShutdown } }),
  ]);
  loops.push(due.opened.then(() => app.get(Handler).handle()));
  expect(await findingsAtClose(app)).toEqual([]);
});

describe('a hook whose wait ends some time after the last job', () => {
  const Mail = defineClass('Mail', { methods: { send: settle } });

  /** Its timer sends what is queued, and says at its next round that nothing is left. */
  const outbox = (wait: (idle: Promise<unknown>) => unknown) =>
    class Outbox {
      private queued = 0;
      private isBusy = false;
      readonly idle = gate();
      constructor(mail: any) {
        const rounds = setInterval(async () => {
          if (this.isBusy || this.queued === 0) return;
          if (--this.queued === 0) return this.idle.open(clearInterval(rounds));
          this.isBusy = true;
          await mail.send();
          this.isBusy = false;
        }, 1);
      }
      async onApplicationShutdown() {
        this.queued = 3;
        await wait(this.idle.opened);
      }
    };

  async function findingsBeside(Owner: any, begin?: (owner: any) => void) {
    Inject(Mail)(Owner, undefined, 0);
    const app = await bootAudited([Mail, Owner]);
    begin?.(app.get(Owner));
    return findingsAtClose(app);
  }

  it('has waited for the jobs of the timer that wakes it', async () => {
    expect(await findingsBeside(outbox((idle) => idle))).toEqual([]);
  });

  it('has not if the test wakes it', async () => {
    const released = gate();
    const release = ({ idle }: any) => void idle.opened.then(() => setImmediate(released.open));
    expect(
      await findingsBeside(
        outbox(() => released.opened),
        release,
      ),
    ).toEqual(['late Mail#send x2']);
  });

  it('has waited for the jobs of its stream, which ends in a file', async () => {
    const due = gate();
    class Exporter {
      readonly input = new PassThrough({ objectMode: true });
      private readonly done: Promise<void>;
      constructor(mail: any) {
        const write = (_row: unknown, _: unknown, next: () => void) => void mail.send().then(next);
        const final = (next: () => void) => stat('package.json', () => next());
        this.done = pipeline(this.input, new Writable({ objectMode: true, write, final }));
      }
      async onApplicationShutdown() {
        due.open();
        await this.done;
      }
    }
    const fill = ({ input }: Exporter) =>
      void due.opened.then(() => (input.write(1), input.write(2), input.end(3)));
    expect(await findingsBeside(Exporter, fill)).toEqual([]);
  });
});
