import { mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { build } from 'esbuild';
import { ENTRANCES } from '../harness/entrance-trial.js';
import { Program } from '../harness/program.js';
import { Brokers } from '../harness/services.js';
import { createQueue } from '../harness/sqs.js';
import { onCleanup } from '../support/cleanup.js';
import { killAfterTest } from '../support/programs.js';

const brokers = new Brokers();
afterAll(() => brokers.stop());

/** The transports are made and never listen, so they need no broker. */
const CONNECTED = ['bullmq', 'bullmq-callback', 'bull', 'golevelup', 'sqs'];
const UNCONNECTED = ['tcp', 'redis', 'nats', 'rabbitmq', 'mqtt', 'kafka', 'grpc'];
const INSIDE = ['socket.io', 'graphql', 'schedule', 'events', 'cqrs'];

/** The classes by which a package is recognised are in these, so these go into the bundle. */
const BUNDLED = /^(\.|\/|@nestjs\/|@golevelup\/|@ssut\/|nestjs-ordered-lifecycle|eventemitter2)/;

async function bundle() {
  const folder = mkdtempSync(resolve('.tmp/minified-'));
  onCleanup(() => rmSync(folder, { recursive: true }));
  const outfile = join(folder, 'main.mjs');
  await build({
    entryPoints: ['.tmp/build/test/programs/every-package.js'],
    outfile,
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'node',
    logLevel: 'error',
    // The project's own would lead the library's name to its sources.
    tsconfigRaw: {},
    banner: {
      js: `import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);`,
    },
    plugins: [{ name: 'leave-out', setup: leaveOutOthers }],
  });
  return outfile;
}

/** What is left out is named by its path, since the bundle is in another folder than its importer. */
function leaveOutOthers(bundler: any) {
  bundler.onResolve({ filter: /./ }, async ({ path, resolveDir, kind, pluginData }: any) => {
    if (pluginData) return undefined;
    const found = await bundler.resolve(path, { resolveDir, kind, pluginData: true });
    if (found.errors.length > 0 || found.external) return { path, external: true };
    return BUNDLED.test(path) ? undefined : { path: found.path, external: true };
  });
}

it('a minified bundle has every integration, and its jobs finish before the database stops', async () => {
  const ports = Object.fromEntries([...UNCONNECTED, ...INSIDE].map((entrance) => [entrance, 1]));
  for (const entrance of CONNECTED) ports[entrance] = await brokers.portOf(ENTRANCES[entrance]!);
  const app = killAfterTest(new Program(process.execPath, [await bundle(), JSON.stringify(ports)]));
  await createQueue(ports.sqs, `${app.pid}-sqs`, 30);

  const entrances: string[] = JSON.parse((await app.waitFor(/^entrances: (.*)\n/m))[1]);
  await app.waitFor(/^done$/m);
  expect(await app.kill('SIGTERM')).toEqual({ code: 0, signal: null });
  expect(entrances.map((name) => name.replace(/ ".*/, '')).sort()).toEqual([
    'Bull queue',
    'BullMQ worker',
    'BullMQ worker',
    'CQRS event handlers and sagas',
    'Event listeners',
    'GraphQL operations',
    'HTTP server',
    'Kafka microservice',
    'MQTT microservice',
    'NATS microservice',
    'RabbitMQ connection',
    'RabbitMQ microservice',
    'Redis microservice',
    'SQS consumer',
    'Scheduled jobs',
    'TCP microservice',
    'WebSocket gateways',
    'gRPC microservice',
  ]);
  expect(app.output).toContain("Still serving for 50 ms (Terminus's gracefulShutdownTimeoutMs)");
  expect(app.output.match(/^(stranded|.*(WARN|ERROR).*OrderedLifecycle.*)$/gm)).toBeNull();
}, 120_000);
