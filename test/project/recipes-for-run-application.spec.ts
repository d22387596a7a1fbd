// Sentry, OpenTelemetry and nest-commander: each with its recipe, with none, and on plain Nest.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { Program } from '../harness/program.js';
import { onCleanup } from '../support/cleanup.js';
import { fetchLocal, killAfterTest, runCompiled } from '../support/programs.js';
import { serveLocally, startReceiver } from '../support/receiver.js';

const AUDITED = { NEST_LIFECYCLE_AUDIT: '1', PORT: '0' };
const NO_FINDINGS = 'Audit: no problems';
const NO_RECIPE = 'test/programs/no-recipe-app';

describe('Sentry', () => {
  /** Longer than the second that a process gets to end by itself. */
  const SENDING_TIME = 1500;

  /** The app's request with this method fails. */
  async function runWithSentry(failingMethod: string, path: string, ...args: string[]) {
    const sentry = await startReceiver(SENDING_TIME);
    const leases = await serveLocally((request, response) => {
      if (request.method === failingMethod) request.socket.destroy();
      else response.setHeader('connection', 'close').end();
    });
    const init = './.tmp/build/test/programs/sentry-init.js';
    const program = killAfterTest(
      new Program(process.execPath, ['--import', init, `.tmp/build/${path}.js`, ...args], {
        ...AUDITED,
        SENTRY_DSN: `http://key@${sentry.host}/1`,
        LEASE_URL: `http://${leases}`,
      }),
    );
    if (failingMethod === 'DELETE') await program.port().then(() => program.kill('SIGTERM'));
    const { code } = await program.exited;
    const events = sentry.bodies
      .map((envelope) => JSON.parse(envelope.trim().split('\n')[2]))
      .filter(({ exception }) => exception)
      .map(({ exception, tags }) => ({
        source: tags?.source,
        messages: exception.values.map(({ value }: any) => value),
      }));
    return { code, events, output: program.output };
  }

  const messages = expect.arrayContaining([expect.stringMatching(/^fetch failed/)]);

  it('gets a failed start and a failed stop from the recipe, each once and with its source', async () => {
    const output = expect.stringContaining(NO_FINDINGS);
    expect(
      await Promise.all(
        ['PUT', 'DELETE'].map((method) => runWithSentry(method, 'examples/recipes/sentry')),
      ),
    ).toEqual([
      { code: 1, events: [{ source: 'bootstrap', messages }], output },
      { code: 1, events: [{ source: 'stop', messages }], output },
    ]);
  });

  it('gets a failed boot with no recipe, as on plain Nest, and the log has its cause', async () => {
    const [plain, ...withLibrary] = await Promise.all([
      runWithSentry('PUT', NO_RECIPE, 'failed boot', 'plain'),
      runWithSentry('PUT', NO_RECIPE, 'failed boot', 'library'),
      runWithSentry(
        'PUT',
        NO_RECIPE,
        'failed boot, with an onError that does not flush',
        'library',
      ),
    ]);
    expect(plain.events).toEqual([{ messages }]);
    const output = expect.stringMatching(/The boot has failed: .*fetch failed.*other side closed/);
    const asPlain = { code: 1, events: plain.events, output };
    expect(withLibrary).toEqual([asPlain, asPlain]);
  });
});

describe('OpenTelemetry', () => {
  async function terminateUnderRequests(program: Program) {
    const port = await program.port();
    const requests = Promise.allSettled(
      Array.from({ length: 10 }, () => fetchLocal(port, '/orders', {})),
    );
    await program.waitUntil(() => program.stdout.match(/Placing an order/g)?.length === 10);
    const { code } = await program.kill('SIGTERM');
    const answered = (await requests).filter(({ status }) => status === 'fulfilled').length;
    return { code, answered, output: program.output };
  }

  it('exports the spans of the requests that the shutdown has drained', async () => {
    const collector = await startReceiver(100);
    const program = runCompiled('examples/recipes/opentelemetry', [], {
      ...AUDITED,
      OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `http://${collector.host}/v1/traces`,
    });
    expect(await terminateUnderRequests(program)).toEqual({
      code: 0,
      answered: 10,
      output: expect.stringContaining(NO_FINDINGS),
    });
    expect(collector.bodies.join().match(/"place order"/g)).toHaveLength(10);
    expect(program.output).not.toMatch(/WARN|ERROR/);
  });

  it('cuts the requests with its usual listener, as on plain Nest, but not in silence', async () => {
    const [plain, library] = await Promise.all(
      ['plain', 'library'].map((setup) =>
        terminateUnderRequests(runCompiled(NO_RECIPE, ['opentelemetry', setup])),
      ),
    );
    expect(plain).toMatchObject({ code: 0, answered: 0 });
    expect(library).toEqual({
      code: 1,
      answered: 0,
      output: expect.stringMatching(/process\.exit\(\) was called .* at exitAfterFlush/),
    });
  });
});

describe('nest-commander', () => {
  function runImport(rows?: number) {
    const folder = mkdtempSync(join(tmpdir(), 'import-'));
    onCleanup(() => rmSync(folder, { recursive: true }));
    const file = join(folder, 'rows.txt');
    if (rows) writeFileSync(file, 'row\n'.repeat(rows));
    return runCompiled('examples/recipes/nest-commander', ['import', file], AUDITED);
  }

  const countOf = ({ stdout }: Program, word: string) => stdout.split(`${word} row`).length - 1;

  it('finishes its row at SIGTERM, and the exit shows that the command was cut short', async () => {
    const program = runImport(1000);
    await program.waitFor(/Saving row/);
    expect((await program.kill('SIGTERM')).signal).toBe('SIGTERM');
    expect(countOf(program, 'Saved')).toBe(countOf(program, 'Saving'));
    expect(program.output).toContain(NO_FINDINGS);
    expect(program.output).not.toMatch(/WARN|ERROR/);
  });

  it("ends with 0 when it is done, and with 1 for a command's error, which is no failed boot", async () => {
    const [done, failed] = [runImport(2), runImport()];
    const codes = [(await done.exited).code, (await failed.exited).code];
    expect([codes, countOf(done, 'Saved')]).toEqual([[0, 1], 2]);
    expect(failed.output).toMatch(/Exiting with code 1: The command has failed: .*ENOENT/);
    expect(failed.output).not.toMatch(/boot has failed/);
    for (const { output } of [done, failed]) expect(output).toContain(NO_FINDINGS);
  });

  it("with no recipe, ends as on plain Nest after a command's error", async () => {
    const [plain, library] = await Promise.all(
      ['plain', 'library'].map(async (setup) => {
        const program = runCompiled(NO_RECIPE, ['nest-commander', setup, 'import']);
        return { ...(await program.exited), output: program.output };
      }),
    );
    expect(plain.output).toContain('a bad row');
    expect(library).toEqual(plain);
  });
});
