// A hook flushes the reports about failed jobs, as Sentry.close() does. It waits for the reports, and not for the jobs.
import { describe, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { bootAudited, findingsAtClose } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';
import { gate, never, settle, sleep } from '../../support/time.js';

let client: Client;
class Client {
  readonly due = gate();
  readonly requests: Promise<unknown>[] = [];
  private readonly closing = gate();
  report() {
    this.requests.push(this.closing.opened.then(settle));
  }
  async close(sleeps: boolean) {
    this.due.open();
    if (sleeps) await sleep(1).then(settle);
    this.closing.open();
    await Promise.all(this.requests);
  }
}

const Job = defineClass('Job', {
  methods: {
    schedule: (task: () => unknown) => void client.due.opened.then(task),
    async run(fails: boolean) {
      await client.due.opened;
      if (fails) throw new Error('closed');
    },
  },
});

/** Nest calls the hook of a module after those of its providers. */
async function bootWith(onApplicationShutdown: () => unknown, hasEarlierHook = false) {
  client = new Client();
  const methods = { onApplicationShutdown: () => (client.due.open(), settle()) };
  @Module({ providers: [Job, ...(hasEarlierHook ? [defineClass('Db', { methods })] : [])] })
  class Last {}
  Object.assign(Last.prototype, { onApplicationShutdown });
  return bootAudited({ imports: [Last] });
}

describe.each([
  ['while that hook sleeps', false],
  ['during an earlier hook', true],
])('jobs that fail %s', (_, isEarlier) => {
  it('are lost, also if the hook sends reports about other jobs', async () => {
    const app = await bootWith(() => client.close(!isEarlier), isEarlier);
    const report = () => client.report();
    for (const fails of [true, false, true]) void app.get(Job).run(fails).then(report, report);
    expect(await findingsAtClose(app)).toEqual(['unfinished Job#run x2']);
  });

  it('are no findings if the hook also awaits the jobs', async () => {
    async function hook() {
      await client.close(!isEarlier);
      await Promise.all(jobs);
    }
    const app = await bootWith(hook, isEarlier);
    const jobs: unknown[] = [
      app
        .get(Job)
        .run(true)
        .catch(() => client.report()),
    ];
    expect(await findingsAtClose(app)).toEqual([]);
  });
});

it('of the jobs that begin during that hook, only those that fail are late', async () => {
  const app = await bootWith(() => client.close(true));
  const report = () => client.report();
  const run = (fails: boolean) => app.get(Job).run(fails).then(report, report);
  app.get(Job).schedule(() => [true, false, false].map(run));
  expect(await findingsAtClose(app)).toEqual(['late Job#run x1 by Job#schedule']);
});

it('a late job that fails is no finding if its owner closes the client that holds it', async () => {
  client = new Client();
  const methods = { onApplicationShutdown: () => client.close(true) };
  const app = await bootAudited([Job, defineClass('Owner', { inject: [Job], methods })]);
  app.get(Job).schedule(() =>
    client.requests.push(
      app
        .get(Job)
        .run(true)
        .catch(() => {}),
    ),
  );
  expect(await findingsAtClose(app)).toEqual([]);
});

it('a job that fails while close() is already waiting for it is no finding', async () => {
  const app = await bootWith(() => client.close(false));
  client.requests.push(app.get(Job).run(true).catch(settle));
  expect(await findingsAtClose(app)).toEqual([]);
});

describe('the list of problems', () => {
  async function lastLineWith(hook: string) {
    client = new Client();
    const Slow = defineClass('Slow', { methods: { [hook]: () => (client.due.open(), settle()) } });
    const Stuck = defineClass('Stuck', { methods: { run: never } });
    const app = await bootAudited([Job, Slow, Stuck]);
    void app.get(Stuck).run();
    app
      .get(Job)
      .run(true)
      .catch(() => {});
    await app.close();
    return log.warnings.at(-1)?.split('\n').at(-1);
  }

  it('ends with the calls that have failed and are no findings', async () => {
    expect(await lastLineWith('onModuleDestroy')).toMatch(/^ {2}Check .*: Job#run \(1 call\)\.$/);
  });

  it('does not name a finding twice', async () => {
    expect(await lastLineWith('onApplicationShutdown')).toMatch(/^ {4}Declare/);
  });
});
