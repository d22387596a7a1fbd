import { expect, it } from '@jest/globals';
import { fetchLocal, runCompiled } from '../support/programs.js';

it('the probes do not wait for an afterListen component', async () => {
  const program = runCompiled('test/programs/audited-app', ['owned', 'slow', 'probes']);
  const port = Number((await program.waitFor(/probes on port (\d+)\s/))[1]);
  await program.waitFor(/> start Registry/);
  for (const path of ['/startupz', '/readyz']) {
    expect([path, (await fetchLocal(port, path)).status]).toEqual([path, 200]);
  }
});
