import { describe, expect, it } from '@jest/globals';
import { runStreamTrial, runTrial } from '../harness/shutdown-trial.js';
import { fetchLocal, runCompiled } from '../support/programs.js';

const run = (options: object, env?: NodeJS.ProcessEnv) =>
  runCompiled('test/programs/small-server', [JSON.stringify(options)], env);

describe.each(['beforeApplicationShutdown', 'onModuleDestroy'])(
  'with stopOn: %s and an endless preStopDelay',
  (stopOn) => {
    const options = { stopOn, preStopDelay: 'Infinity' };

    it('SIGTERM leaves the app serving', async () => {
      const program = run(options);
      const port = await program.port();
      void program.kill('SIGTERM');
      await program.waitFor(/Still serving/);
      expect((await fetchLocal(port, '/')).status).toBe(200);
    });

    it('SIGINT skips the delay', async () => {
      const program = run(options);
      await program.port();
      expect((await program.kill('SIGINT')).signal).toBe('SIGINT');
      expect(program.stdout).toMatch('stopped by SIGINT');
    });

    it('SIGINT still ends an app without shutdown hooks', async () => {
      const program = run(options, { NO_SHUTDOWN_HOOKS: '1' });
      await program.port();
      expect((await program.kill('SIGINT')).signal).toBe('SIGINT');
    });
  },
);

describe.each(['express', 'fastify'] as const)('SIGTERM under load on %s', (platform) => {
  it.each([false, true])(
    'fails no request and loses no job (event stream: %s)',
    async (withEventStream) => {
      expect(await runTrial({ platform, setup: 'library', withEventStream })).toMatchObject({
        failures: [],
        lostJobs: 0,
        wasKilled: false,
      });
    },
  );

  it('cuts no streamed answer', async () => {
    expect(await runStreamTrial({ platform, setup: 'library' })).toMatchObject({
      cut: 0,
      wasKilled: false,
    });
  });
});

it('the same trial does find the failures of forceCloseConnections', async () => {
  expect((await runTrial({ platform: 'express', setup: 'force-close' })).failures).toContain(
    'ECONNRESET',
  );
});

it('a handler that can never answer is forgotten when its response is collected', async () => {
  await expect(
    runCompiled('test/programs/forgetful-server').waitFor(/closed/),
  ).resolves.toBeTruthy();
});
