import { afterAll } from '@jest/globals';
import { ENTRANCES } from '../harness/entrance-trial.js';
import { Brokers } from '../harness/services.js';
import { describeAdapter } from '../support/adapter-suite.js';
import { NEST_MAJOR } from '../support/nest-version.js';

/** Jest cannot load these beside Nest 12. There, the trials under load run them in processes of their own. */
const COMMON_JS = ['golevelup', 'sqs', 'nest-mqtt'];

const brokers = new Brokers();
afterAll(() => brokers.stop());

for (const [entrance, broker] of Object.entries(ENTRANCES)) {
  const isLoadable = NEST_MAJOR < 12 || !COMMON_JS.includes(entrance);
  if (broker && isLoadable) describeAdapter(entrance, () => brokers.portOf(broker));
}
