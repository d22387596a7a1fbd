import { createMock } from '@golevelup/ts-jest';
import { expect, it } from '@jest/globals';
import { boot } from '../support/apps.js';
import { Journal } from '../support/components.js';
import { log } from '../support/log.js';

it('a component that createMock() has replaced gets its start and its stop, and holds nothing', async () => {
  const Db = new Journal().component('Db', -1);
  const double = createMock<{ start(): void; stop(): void }>();
  const app = await boot({
    providers: [Db],
    override: (builder) => builder.overrideProvider(Db).useValue(double),
  });
  expect(app.processor.isRunning()).toBe(true);
  await app.close();
  expect([double.start.mock.calls.length, double.stop.mock.calls.length, log.warnings]).toEqual([
    1,
    1,
    [],
  ]);
});

it('so does an app whose missing providers come from useMocker(createMock)', async () => {
  const journal = new Journal();
  const [Db, Migrations] = ['Db', 'Migrations'].map((name) => journal.component(name, -1));
  const app = await boot({
    providers: [journal.component('Worker', 1, { inject: [Db], dependsOn: [Migrations] })],
    override: (builder) => builder.useMocker(() => createMock()),
  });
  await app.close();
  expect([journal.calls, log.warnings]).toEqual([['start Worker', 'stop Worker'], []]);
});
