import { beforeEach, describe, expect, it } from '@jest/globals';
import { forwardRef } from '@nestjs/common';
import {
  CollectionOrder,
  formatPlan,
  getCollectionToken,
  InstantiationOrder,
  type LifecycleEvent,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, expectError } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, sleep, useFakeTimers, watch } from '../../support/time.js';

let journal: Journal;

beforeEach(() => {
  journal = new Journal();
  useFakeTimers();
});

const slow = () =>
  journal.component('Db', -1000, { start: () => sleep(200), stop: () => sleep(11_000) });

it('status() follows a component through its life', async () => {
  const { processor } = await compile({
    providers: [slow()],
    options: { timeoutPerShutdownPhase: '1m' },
  });
  const states = [processor.status()[0].state];
  const began = Date.now();
  for (const [operation, time] of [
    ['start', 200],
    ['stop', 11_000],
  ] as const) {
    watch<unknown>(processor[operation]());
    await advance(1);
    states.push(processor.status()[0].state);
    await advance(time - 1);
    states.push(processor.status()[0].state);
  }

  expect(states).toEqual(['idle', 'starting', 'running', 'stopping', 'stopped']);
  expect(processor.status()).toEqual([
    {
      name: 'Db',
      module: 'RootTestModule',
      phase: -1000,
      state: 'stopped',
      startedAt: new Date(began),
      startDuration: 200,
      stoppedAt: new Date(began + 200),
      stopDuration: 11_000,
    },
  ]);
});

it('events$ and the log tell what happens and who holds it up, and events$ completes', async () => {
  const app = await compile([slow(), journal.component('Manual', 5, { autoStartup: false })]);
  const events: LifecycleEvent[] = [];
  const stream = watch(app.processor.events$.forEach((event) => events.push(event)));
  watch(app.init());
  await advance(200);
  watch(app.close());
  await advance(10_000);

  expect(events.filter(({ type }) => type !== 'phase-waiting')).toMatchObject([
    { type: 'phase-starting', phase: -1000, reason: 'boot', action: 'start' },
    { type: 'component-starting', name: 'Db', module: 'RootTestModule' },
    { type: 'component-started', name: 'Db', duration: 200 },
    { type: 'phase-started', duration: 200, components: ['Db'] },
    { type: 'phase-stopping', reason: 'shutdown', action: 'stop' },
    { type: 'component-stopping' },
    { type: 'component-given-up', duration: 10_000, error: { code: 'STOP_TIMEOUT' } },
    { type: 'phase-timed-out', components: ['Db'] },
    { type: 'phase-stopped', duration: 10_000 },
  ]);
  expect(stream.state).toBe('resolved');
  expect(log.lines).toEqual(['Started phase -1000 (INFRASTRUCTURE) in 200 ms: Db']);
  expect([log.warnings[0], log.warnings.at(-1)]).toEqual([
    'Still waiting after 5 s for phase -1000 (INFRASTRUCTURE) to stop: Db',
    expect.stringContaining(
      'Timed out after 10 s waiting for phase -1000 (INFRASTRUCTURE) to stop: Db. ',
    ),
  ]);
});

it('names and errors cannot forge log lines, and a long list is cut short', async () => {
  const { processor } = await boot([]);
  const reasons = [new Error('one\n    at forged'), 'text\u001b[2J', { code: 7 }, undefined];
  reasons.forEach((reason, index) =>
    processor.register({ name: `bad\n${index}`, stop: () => Promise.reject(reason) }),
  );
  for (let index = 0; index < 20; index++) {
    processor.register({ name: `fine ${index}`, start() {} });
  }
  await processor.start();
  await processor.stop();

  expect(log.lines[0]).toMatch(/: bad\\n0, .*fine 15 and 4 more$/);
  expect(log.errors.map((line) => line.split('stop): ')[1])).toEqual([
    'one\\n    at forged',
    'text\\u001b[2J',
    '{ code: 7 }',
    'undefined',
  ]);
  expect(log.stacks[0]).toMatch(/^ {2}Error: one\\n {4}at forged\n\s+at .*seeing\.spec/);
});

describe('the plan', () => {
  async function planned() {
    const Cache = journal.component('Cache', 5, { decorators: [InstantiationOrder(1)] });
    const Repository = defineClass('Repository', { inject: [Cache] });
    const app = await compile([
      journal.component('Api', -5, { inject: [Repository], dependsOn: ['config'] }),
      Cache,
      Repository,
      { provide: 'config', useValue: 1 },
      journal.component('Reindexer', 9, { autoStartup: false }),
      defineClass('Audit', {
        decorators: [
          CollectionOrder({ collection: 'hooks', key: 'audit', before: ['Mail'], after: ['Gone'] }),
        ],
      }),
      defineClass('Mail', { decorators: [CollectionOrder('hooks', -1)] }),
      defineClass('Reader', { inject: [getCollectionToken('filters')] }),
    ]);
    return app.processor.plan();
  }

  it('is plain data that says what moved a component, and calls nothing', async () => {
    const plan = await planned();
    expect(JSON.parse(JSON.stringify(plan))).toEqual(plan);
    expect(plan.start).toMatchObject([
      {
        phase: -5,
        components: [
          {
            name: 'Cache',
            declaredPhase: 5,
            movedBy: { name: 'Api' },
            through: { name: 'Repository' },
          },
          { name: 'Api' },
        ],
      },
    ]);
    expect(journal.calls).toEqual([]);
  });

  it('reads as text', async () => {
    expect(formatPlan(await planned(), 'text').replaceAll(' (RootTestModule)', '')).toBe(
      [
        'Start',
        '  phase -5',
        '    Cache: moved from phase 5, because Api depends on it through Repository',
        '    Api: needs Repository',
        'Not started at boot',
        '  Reindexer',
        'Stop',
        '  phase 9',
        '    Reindexer',
        '  phase 5',
        '    Api: moved from phase -5, because it depends on Cache through Repository',
        '    Cache',
        'Collection "filters"',
        '  no members',
        'Collection "hooks"',
        '  1. Audit: order 0; key audit; before Mail; ignored, as not in the collection: Gone',
        '  2. Mail: order -1',
        'Construction',
        '  Cache: order 1',
        '  Api: after config',
      ].join('\n'),
    );
  });

  it('as Mermaid has a node for each part, and an arrow for each dependency', async () => {
    const lines = formatPlan(await planned(), 'mermaid')
      .split('\n')
      .map((line) => line.trim());
    expect(lines[0]).toBe('flowchart LR');
    expect(lines).toEqual(
      expect.arrayContaining([
        'n3(["Repository (RootTestModule)"])',
        'n3 -.-> n0',
        'n1 -.-> n3',
        'stopPhase0 ==> stopPhase1',
        'c1m0 --> c1m1',
      ]),
    );
  });

  it('shows cycles and collections that lie between components', async () => {
    const A = journal.component('A', 1, {
      inject: [forwardRef(() => B), getCollectionToken('parts')],
    });
    const B: any = journal.component('B', 2, { inject: [forwardRef(() => A)] });
    const { processor } = await compile([
      A,
      B,
      journal.component('Part', 0, { decorators: [CollectionOrder('parts')] }),
    ]);
    expect(formatPlan(processor.plan())).toMatch(
      /A .*needs B .*, collection "parts".*by phase alone\n {2}A .*, B /s,
    );
  });

  it('of an empty app says so, and formatPlan() refuses bad input', async () => {
    const plan = (await compile([])).processor.plan();
    expect(formatPlan(plan)).toBe('Start\n  nothing\nStop\n  nothing');
    await expectError(
      () => formatPlan(plan, 'dot' as never),
      'INVALID_ARGUMENT',
      "'text' or 'mermaid'",
    );
    await expectError(() => formatPlan(undefined as never), 'INVALID_ARGUMENT', 'plan()');
  });
});
