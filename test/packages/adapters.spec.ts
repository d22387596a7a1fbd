import { ENTRANCES } from '../harness/entrance-trial.js';
import { freePorts } from '../harness/ports.js';
import { describeAdapter } from '../support/adapter-suite.js';

for (const [entrance, broker] of Object.entries(ENTRANCES)) {
  if (!broker) describeAdapter(entrance, async () => (await freePorts(1))[0]);
}
