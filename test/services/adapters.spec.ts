import { afterAll } from '@jest/globals';
import { ENTRANCES } from '../harness/entrance-trial.js';
import { Brokers } from '../harness/services.js';
import { describeAdapter } from '../support/adapter-suite.js';

const brokers = new Brokers();
afterAll(() => brokers.stop());

for (const [entrance, broker] of Object.entries(ENTRANCES)) {
  if (broker) describeAdapter(entrance, () => brokers.portOf(broker));
}
