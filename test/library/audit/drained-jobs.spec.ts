// A pool's stop() waits for its queries. The jobs around those queries end a moment after that stop().
import { describe, expect, it } from '@jest/globals';
import { Phase } from 'nestjs-ordered-lifecycle';
import { bootAudited, findingsAtClose } from '../../support/audit.js';
import { defineClass } from '../../support/components.js';
import { gate, settle } from '../../support/time.js';

interface Trial {
  /** What the job does when its query has ended. */
  rest?: (pool: any) => unknown;
  beginsDuringStop?: boolean;
  /** Whether the shutdown goes on for more than this turn of the event loop. */
  hasSlowHook?: boolean;
}

async function findingsWith({ rest, beginsDuringStop, hasSlowHook }: Trial) {
  const [stopping, idle] = [gate(), gate()];
  @Phase()
  class Pool {
    async query() {
      await stopping.opened.then(settle);
      idle.open();
    }
    async ping() {}
    stop() {
      stopping.open();
      return idle.opened;
    }
  }
  async function query(this: any) {
    await this.injected[0].query();
  }
  const layers: any[] = [Pool];
  for (let depth = 0; depth < 12; depth++) {
    layers.unshift(defineClass(`Layer${depth}`, { inject: [layers[0]], methods: { query } }));
  }
  async function run(this: any) {
    if (beginsDuringStop) await stopping.opened;
    await this.injected[0].query();
    await rest?.(this.injected[1]);
  }
  const Job = defineClass('Job', { inject: [layers[0], Pool], methods: { run } });
  const Slow = defineClass('Slow', {
    methods: { onApplicationShutdown: () => settle().then(settle) },
  });
  const app = await bootAudited([Job, ...layers, ...(hasSlowHook ? [Slow] : [])]);
  const job = app
    .get(Job)
    .run()
    .catch(() => {});
  const findings = await findingsAtClose(app);
  await job;
  return findings;
}

describe.each([false, true])('with a slow hook after the stop: %s', (hasSlowHook) => {
  it.each([false, true])(
    'such a job is no finding, also if its query begins during the stop: %s',
    async (beginsDuringStop) => {
      expect(await findingsWith({ hasSlowHook, beginsDuringStop })).toEqual([]);
    },
  );

  it.each<[string, Trial['rest']]>([
    ['goes on working', settle],
    ['calls the stopped pool', (pool) => pool.ping()],
    ['fails', () => Promise.reject(new Error('cancelled'))],
  ])('it is one if it %s', async (_, rest) => {
    expect(await findingsWith({ hasSlowHook, rest })).toEqual(['unfinished Job#run x1 at Pool']);
  });
});

it('a job that ends just as soon is a finding if the stop() had no query of it to wait for', async () => {
  const stopping = gate();
  const Pool = defineClass('Pool', {
    decorators: [Phase()],
    methods: { stop: () => stopping.open() },
  });
  async function run() {
    for (let microtasks = 0; microtasks < 12; microtasks++) await stopping.opened;
  }
  const Job = defineClass('Job', { inject: [Pool], methods: { run } });
  const app = await bootAudited([Job, Pool]);
  void app.get(Job).run();
  expect(await findingsAtClose(app)).toEqual(['unfinished Job#run x1 at Pool']);
});
