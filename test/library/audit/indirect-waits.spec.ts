// A hook or a start() can wait for a call that it has not made. Running at the same time is no wait.
import { EventEmitter, once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Inject, type Type } from '@nestjs/common';
import { Phase } from 'nestjs-ordered-lifecycle';
import { Subject } from 'rxjs';
import { compile } from '../../support/apps.js';
import { bootAudited, findingsAtClose, findingsOf } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { gate, settle, sleep } from '../../support/time.js';

describe("a call during its own provider's last hook", () => {
  abstract class Writer {
    readonly entered = gate();
    waiting = 3;
    async write() {
      await settle();
      this.waiting--;
    }
    onModuleInit() {
      void this.entered.opened.then(async () => {
        for (let row = 0; row < 3; row++) await this.write();
      });
    }
  }

  it('is late if the hook only takes its time', async () => {
    const written = gate();
    class Slow extends Writer {
      async onApplicationShutdown() {
        this.entered.open();
        await written.opened.then(() => sleep(1));
      }
    }
    const app = await bootAudited([Slow]);
    const slow = app.get(Slow);
    void slow.entered.opened.then(() => slow.write());
    // The test lets the hook end from a timer, which nothing links to the calls.
    const timer = setInterval(() => slow.waiting < 0 && written.open(clearInterval(timer)), 1);
    expect(await findingsAtClose(app)).toEqual([
      'late Slow#write x3 by Slow#onModuleInit',
      'late Slow#write x1',
    ]);
  });

  class Loop extends Writer {
    async onApplicationShutdown() {
      this.entered.open();
      while (this.waiting > 0) await sleep(20);
    }
  }

  class Interval extends Writer {
    onApplicationShutdown() {
      let looks = 0;
      return new Promise<void>((resolve) => {
        const timer = setInterval(() => {
          if (++looks === 2) this.entered.open();
          if (this.waiting === 0) resolve(clearInterval(timer));
        }, 1);
      });
    }
  }

  class Signalled extends Writer {
    private readonly idle = gate();
    override async write() {
      await super.write();
      if (this.waiting === 0) this.idle.open();
    }
    onApplicationShutdown() {
      this.entered.open();
      return this.idle.opened;
    }
  }

  it.each<[string, Type<Writer>]>([
    ['polls in a loop', Loop],
    ['polls with an interval', Interval],
    ['awaits a promise that the last call resolves', Signalled],
  ])('is no finding if the hook %s', async (_, type) => {
    const app = await bootAudited([type]);
    expect([await findingsAtClose(app), app.get(type).waiting]).toEqual([[], 0]);
  });

  it.each([
    ['injects it', true],
    ['does not know it', false],
  ])('is no finding if it is polled by the hook of a provider that %s', async (_, injects) => {
    class Rows extends Writer {}
    async function onApplicationShutdown() {
      rows.entered.open();
      while (rows.waiting > 0) await sleep(1);
    }
    const Other = defineClass('Other', {
      inject: injects ? [Rows] : [],
      methods: { onApplicationShutdown },
    });
    const app = await bootAudited([Rows, Other]);
    const rows = app.get(Rows);
    expect(await findingsAtClose(app)).toEqual([]);
  });
});

describe("a call during its own component's start()", () => {
  /** The client is older than the app, so nothing links its events to the start(). */
  async function findingsWith(start: (search: Search) => unknown, fire: (search: Search) => void) {
    const app = await compile({ providers: [Search], options: { audit: true } });
    const search = app.get(Search);
    const entered = gate();
    search.onStart = () => (entered.open(), start(search));
    void entered.opened.then(settle).then(() => fire(search));
    await app.init();
    return findingsOf(app);
  }

  @Phase()
  class Search {
    readonly client = new EventEmitter();
    readonly events = new Subject<void>();
    readonly ready = gate();
    loaded = 0;
    onStart?: () => unknown;
    async start() {
      await this.onStart?.();
    }
    async load() {
      await settle();
      this.loaded++;
    }
    async announce() {
      await settle();
      this.client.emit('ready');
    }
  }
  const emit = ({ client }: Search) => void client.emit('open');

  it('is no finding if start() awaits it through a listener', async () => {
    const start = (search: Search) =>
      new Promise((resolve) => search.client.on('open', () => search.load().then(resolve)));
    expect(await findingsWith(start, emit)).toEqual([]);
  });

  it('is no finding if start() awaits the last of several, through a subscription', async () => {
    const start = (search: Search) => {
      search.events.subscribe(() =>
        search.load().then(() => search.loaded === 3 && search.ready.open()),
      );
      return search.ready.opened;
    };
    const fire = ({ events }: Search) => [1, 2, 3].forEach(() => events.next());
    expect(await findingsWith(start, fire)).toEqual([]);
  });

  it('is no finding if it sends the event that start() awaits', async () => {
    const start = ({ client }: Search) => once(client, 'ready');
    expect(await findingsWith(start, (search) => void search.announce())).toEqual([]);
  });

  it('is no finding if start() polls for the end of a listener', async () => {
    const start = async (search: Search) => {
      await sleep(1);
      search.client.on('open', () => search.load());
      search.ready.open();
      while (search.loaded === 0) await sleep(1);
    };
    const fire = (search: Search) => void search.ready.opened.then(() => emit(search));
    expect(await findingsWith(start, fire)).toEqual([]);
  });

  it('is early if start() does not wait for the listener', async () => {
    const start = (search: Search) => {
      search.client.on('open', () => search.load());
      return once(search.client, 'open');
    };
    expect(await findingsWith(start, emit)).toEqual(['early Search#load x1 at Search']);
  });

  it('is early if other code makes it, and then lets start() go on', async () => {
    const fire = (search: Search) => void search.load().then(() => search.ready.open());
    expect(await findingsWith(({ ready }) => ready.opened, fire)).toEqual([
      'early Search#load x1 at Search',
    ]);
  });
});

describe('calls that come from an older source, which no provider has made', () => {
  it('are not early if start() awaits what its own class calls, step by step', async () => {
    const opened = gate();
    @Phase()
    class Feed {
      private onOpen?: () => unknown;
      start() {
        opened.open();
        return new Promise<void>((resolve) => {
          this.onOpen = async () => {
            await this.logIn();
            await this.subscribe();
            resolve();
          };
        });
      }
      async logIn() {}
      async subscribe() {}
    }
    const app = await compile({ providers: [Feed], options: { audit: true } });
    void opened.opened.then(settle).then(() => app.get<any>(Feed).onOpen());
    await app.init();
    expect(findingsOf(app)).toEqual([]);
  });

  it('are not late if the hook awaits what its own class calls, unlike the calls of others', async () => {
    const due = gate();
    const Repo = defineClass('Repo', { methods: { save: settle } });
    class Outbox {
      constructor(private readonly repo: any) {}
      readonly send = () => this.repo.save();
      async onApplicationShutdown() {
        due.open();
        await sent;
      }
    }
    Inject(Repo)(Outbox, undefined, 0);
    function onModuleInit(this: any) {
      void due.opened.then(() => this.injected[0].save());
    }
    const Other = defineClass('Other', { inject: [Repo], methods: { onModuleInit } });
    const sent: Promise<unknown> = due.opened.then(settle).then(() => app.get(Outbox).send());
    const app = await bootAudited([Repo, Outbox, Other]);
    expect(await findingsAtClose(app)).toEqual(['late Repo#save x1 by Other#onModuleInit']);
  });
});

it("another provider's listener is early, also while start() retries", async () => {
  const retrying = gate();
  @Phase()
  class Db {
    queries = 0;
    async start() {
      retrying.open();
      while (this.queries === 0) await sleep(1);
    }
    async query() {
      this.queries++;
    }
  }
  function onModuleInit(this: any) {
    const consumer = new EventEmitter().on('message', () => this.injected[0].query());
    void retrying.opened.then(() => consumer.emit('message'));
  }
  const Consumer = defineClass('Consumer', { inject: [Db], methods: { onModuleInit } });
  expect(findingsOf(await bootAudited([Db, Consumer]))).toEqual([
    'early Db#query x1 at Db by Consumer#onModuleInit',
  ]);
});
