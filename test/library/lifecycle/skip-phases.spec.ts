import { expect, it } from '@jest/globals';
import { formatPlan, Phases } from 'nestjs-ordered-lifecycle';
import { boot, expectError } from '../../support/apps.js';
import { Journal } from '../../support/components.js';
import { log } from '../../support/log.js';

async function bootWith(skipPhases: any) {
  const journal = new Journal();
  const providers = [
    journal.component('Db', -1000),
    journal.component('Odd', 5),
    journal.component('Worker', 1000, { methods: { isAutoStartup: () => true } }),
  ];
  return { journal, app: await boot({ options: { skipPhases }, providers }) };
}

it.each([
  [[Phases.WORKERS], 'Db Odd'],
  [1000, 'Db Odd'],
  ['WORKERS', 'Db Odd'],
  [' workers , 5,', 'Db'],
  ['"Phases.WORKERS,-1000"', 'Odd'],
  ['["WORKERS", "5"]', 'Db'],
  [['infrastructure', '5'], 'Worker'],
  ['HTTP', 'Db Odd Worker'],
  ['', 'Db Odd Worker'],
  [[], 'Db Odd Worker'],
])('%j starts only %s', async (skipPhases, started) => {
  const { journal, app } = await bootWith(skipPhases);
  expect([journal.calls, app.processor.isRunning(), log.warnings]).toEqual([
    started.split(' ').map((name) => `start ${name}`),
    true,
    [],
  ]);
});

it('shows in the plan and the log, and start() starts what it has left out', async () => {
  const { journal, app } = await bootWith('WORKERS');
  const plan = app.processor.plan();
  expect(formatPlan(plan)).toContain(
    'Not started at boot\n  Worker (RootTestModule): skipPhases lists phase 1000',
  );
  expect(formatPlan(plan, 'mermaid')).toContain('skipPhases lists phase 1000');
  expect(log.lines).toContain('Skipping phase 1000 (WORKERS, skipPhases): Worker');
  journal.take();
  await app.processor.start();
  expect(journal.calls).toEqual(['start Worker']);
});

it('warns of a number that is no phase of the app', async () => {
  await bootWith(100);
  expect(log.warnings).toEqual([
    expect.stringContaining('skipPhases lists 100, but no component has that phase'),
  ]);
});

it.each([['WORKER'], ['toString'], [NaN], [true], [null], [[{}]]])(
  'cannot be %j',
  async (value) => {
    await expectError(
      bootWith(value),
      'INVALID_OPTION',
      'skipPhases',
      'INFRASTRUCTURE, DEFAULT, WORKERS, HTTP',
    );
  },
);

it("does not read '1,000' as two phases", async () => {
  await expectError(bootWith('1,000'), 'INVALID_OPTION', 'comma for thousands');
});
