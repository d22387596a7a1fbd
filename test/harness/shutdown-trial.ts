import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { Load } from './load.js';
import { Program } from './program.js';

export interface Trial {
  platform: 'express' | 'fastify';
  setup: 'library' | 'plain' | 'plain-destroy' | 'force-close' | 'graceful-shutdown';
  withEventStream?: boolean;
}

export interface TrialResult {
  failures: string[];
  /** Jobs whose request was answered, and that never reached the database. */
  lostJobs: number;
  exitTime: number;
  wasKilled: boolean;
}

export const GRACE_PERIOD = 7000;
const CLIENTS = 50;

/** Sends SIGTERM to a server under load, and SIGKILL if it outlasts the grace period. */
export async function runTrial({ platform, setup, withEventStream }: Trial): Promise<TrialResult> {
  const server = Program.compiled('test/programs/busy-server', [platform, setup]);
  let killer: NodeJS.Timeout | undefined;
  try {
    const port = await server.port();
    if (withEventStream) {
      const request = get({ host: '127.0.0.1', port, path: '/events' }).on('error', () => {});
      const [stream] = (await once(request, 'response')) as [IncomingMessage];
      stream.on('error', () => {}).resume();
    }
    const load = new Load({ port, clients: CLIENTS, path: '/work' });
    await load.waitForMore(CLIENTS * 8);

    killer = setTimeout(() => void server.kill('SIGKILL'), GRACE_PERIOD);
    const signalled = performance.now();
    const { signal } = await server.kill('SIGTERM');
    const exitTime = performance.now() - signalled;
    await load.finished;
    const stored = server.stdout.match(/^stored$/gm)?.length ?? 0;
    return {
      failures: load.failures,
      lostJobs: Math.max(0, load.succeeded - stored),
      exitTime,
      wasKilled: signal === 'SIGKILL',
    };
  } finally {
    clearTimeout(killer);
    await server.kill('SIGKILL');
  }
}
