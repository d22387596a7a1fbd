import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, it } from '@jest/globals';
import { freePorts } from '../harness/ports.js';
import { Program } from '../harness/program.js';
import { onCleanup } from '../support/cleanup.js';
import { readAnswer } from '../support/http.js';

it.each([false, true])(
  'pm2 reload fails no request under load, with shutdown_with_message: %s',
  async (withMessage) => {
    const [port] = await freePorts(1);
    const home = mkdtempSync(join(tmpdir(), 'pm2-'));
    // The file keeps PM2 from asking anyone for a newer version.
    writeFileSync(join(home, 'touch'), '');
    const env = {
      PM2_HOME: home,
      PM2_DISCRETE_MODE: 'true',
      PM2_DISABLE_VERSION_CHECK: 'true',
      PORT: `${port}`,
    };
    const pm2 = async (...args: string[]) =>
      expect((await new Program('node_modules/.bin/pm2', args, env).exited).code).toBe(0);
    onCleanup(() => pm2('kill').then(() => rmSync(home, { recursive: true })));
    const app = {
      name: 'app',
      script: resolve('.tmp/build/test/programs/clustered-server.js'),
      exec_mode: 'cluster',
      instances: 2,
      wait_ready: true,
      listen_timeout: 50_000,
      kill_timeout: 30_000,
      shutdown_with_message: withMessage,
    };
    writeFileSync(join(home, 'apps.json'), JSON.stringify({ apps: [app] }));
    await pm2('start', join(home, 'apps.json'));

    const agent = new Agent({ keepAlive: true });
    onCleanup(() => agent.destroy());
    const [pids, failures] = [new Set<string>(), [] as unknown[]];
    let until = Infinity;
    async function client() {
      for (let sent = 0; sent < 1000 && Date.now() < until; sent++) {
        await new Promise<any>((done, fail) =>
          get({ host: '127.0.0.1', port, agent }, done).on('error', fail),
        )
          .then(readAnswer)
          .then(
            ({ body }) => pids.add(body),
            (error) => failures.push(error.code),
          );
      }
    }
    const load = Promise.all(Array.from({ length: 10 }, client));
    await pm2('reload', 'app').finally(() => (until = Date.now() + 200));
    await load;
    expect([failures, pids.size > 2]).toEqual([[], true]);
    expect(readFileSync(join(home, 'pm2.log'), 'utf8')).not.toMatch(
      /SIGKILL|exited with code \[[^0]/,
    );
  },
);
