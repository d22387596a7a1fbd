import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { Load } from '../harness/load.js';
import { freePorts } from '../harness/ports.js';
import { onCleanup } from '../support/cleanup.js';
import { runSample } from '../support/programs.js';
import { runService } from '../support/services.js';

type Mode = 'http' | 'tcp';

function startHaproxy(mode: Mode, front: number, replicas: number[]) {
  const folder = mkdtempSync(join(tmpdir(), 'haproxy-'));
  onCleanup(() => rmSync(folder, { recursive: true }));
  const servers = replicas.map(
    (port, index) => `  server replica${index} 127.0.0.1:${port} check inter 200ms fall 2 rise 1`,
  );
  const config = `
defaults
  mode ${mode}
  retries 0
  retry-on none
  no option redispatch
  timeout connect 5s
  timeout check 5s
  timeout client 30s
  timeout server 30s
listen orders
  bind 127.0.0.1:${front}
  balance roundrobin
  option httpchk GET /health
  option log-health-checks
${servers.join('\n')}
`;
  writeFileSync(join(folder, 'haproxy.cfg'), config);
  return runService('haproxy', ['-db', '-f', join(folder, 'haproxy.cfg')]);
}

/** Restarts two replicas of the sample in turn, under load. Returns the failed requests. */
async function rollingRestart(preStopDelay: string, mode: Mode = 'http') {
  const [front, ...ports] = await freePorts(3);
  const startReplica = (port: number) =>
    runSample({ PORT: String(port), PRE_STOP_DELAY: preStopDelay });
  const replicas = ports.map(startReplica);
  await Promise.all(replicas.map((replica) => replica.port()));
  const haproxy = startHaproxy(mode, front, ports);
  await haproxy.waitFor(/replica1 succeeded/);

  const load = new Load({
    port: front,
    clients: 10,
    path: '/orders',
    body: '{"sku":"coffee","quantity":1}',
  });
  onCleanup(() => load.stop());
  for (const [index, port] of ports.entries()) {
    await load.waitForMore(200);
    await replicas[index].kill('SIGTERM');
    await haproxy.waitFor(new RegExp(`replica${index} is DOWN`));
    const successor = startReplica(port);
    await haproxy.waitFor(new RegExp(`replica${index} is UP`));
    // A balancer of connections gives it clients only once the other replica sheds its own.
    if (mode === 'http') await successor.waitFor(/Sending the confirmation/);
  }
  await load.waitForMore(200);
  await load.stop();
  expect(load.turnedAway).toBe(0);
  return load.failures;
}

it('a rolling restart behind HAProxy, which has health checks and no retries, fails no request', async () => {
  expect(await rollingRestart('3s')).toEqual([]);
}, 120_000);

// Each restart keeps both cores busy for a minute, so the plain .ci/run leaves these two to --full.
const inFullRun = process.env.SHORT_RUN ? it.skip : it;

inFullRun(
  'the same restart does fail requests without preStopDelay',
  async () => {
    expect(await rollingRestart('0')).toContain('status 503');
  },
  120_000,
);

inFullRun(
  'nor does it fail any behind a balancer of connections, as a Kubernetes Service is',
  async () => {
    expect(await rollingRestart('3s', 'tcp')).toEqual([]);
  },
  120_000,
);
