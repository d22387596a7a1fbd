import { expect, it } from '@jest/globals';
import { Program } from '../harness/program.js';
import { killAfterTest } from '../support/programs.js';

/** The fast path adds nothing here. One wrapper that allocates adds about 90 bytes, and tracking each request about 1,000. */
const MOST_ADDED_BYTES = 50;

/** Without the optimising compilers, the count does not depend on timing. */
async function bytesOfRequests(setup: string) {
  const probe = ['.tmp/build/bench/allocation-probe.js', 'fastify', setup, '100'];
  const program = killAfterTest(
    new Program(process.execPath, ['--no-opt', '--no-maglev', ...probe]),
  );
  return JSON.parse((await program.waitFor(/^\{.*\}$/m))[0]);
}

it('an ordinary GET or POST allocates next to nothing more than on plain Nest', async () => {
  const [plain, library] = await Promise.all(['plain', 'library'].map(bytesOfRequests));
  for (const method of ['GET', 'POST']) {
    expect(plain[method]).toBeGreaterThan(1000);
    expect(library[method] - plain[method]).toBeLessThan(MOST_ADDED_BYTES);
  }
});
