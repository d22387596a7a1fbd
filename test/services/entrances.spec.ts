import { afterAll, expect, it } from '@jest/globals';
import { ENTRANCES, runEntranceTrial, type Setup, TRANSPORTS } from '../harness/entrance-trial.js';
import { Brokers } from '../harness/services.js';

const brokers = new Brokers();
afterAll(() => brokers.stop());

const NO_LOSS = { early: 0, unfinished: 0, repliesLost: 0, repeated: 0, dropped: 0 };

async function expectNoLoss(entrance: string, setup: Setup) {
  const { losses, wasKilled, output } = await runEntranceTrial(brokers, entrance, setup);
  expect({ ...losses, wasKilled }).toEqual({ ...NO_LOSS, wasKilled: false });
  expect(output.match(/^.*(\[OrderedLifecycle\]|Error:).*$/gm)).toBeNull();
}

/** The differential trial has the brokers. */
const OUTSIDE_THE_TRIAL = Object.keys(ENTRANCES).filter(
  (entrance) => !ENTRANCES[entrance] || entrance === 'nest-mqtt',
);

it.each(OUTSIDE_THE_TRIAL)(
  '%s loses nothing to a SIGTERM under load, and begins nothing early',
  (entrance) => expectNoLoss(entrance, 'library'),
  120_000,
);

it.each(Object.keys(TRANSPORTS))(
  'a pure microservice on %s loses nothing to app.close(), and leaves nothing open',
  (entrance) => expectNoLoss(entrance, 'pure'),
  120_000,
);

it('the same trial does see the losses of plain Nest', async () => {
  const { losses } = await runEntranceTrial(brokers, 'redis', 'plain');
  expect(Math.min(losses.early, losses.unfinished, losses.dropped)).toBeGreaterThan(0);
});
