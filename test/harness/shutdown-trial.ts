import { once } from 'node:events';
import { Agent, get, type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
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
const CHUNKS = 13;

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

export interface StreamResult {
  cut: number;
  /** From the end of the last answer. */
  exitTime: number;
  wasKilled: boolean;
}

/** Sends SIGTERM when each client has the first chunk of a streamed answer to its POST. */
export async function runStreamTrial({ platform, setup }: Trial): Promise<StreamResult> {
  const server = Program.compiled('test/programs/busy-server', [platform, setup]);
  const agent = new Agent({ keepAlive: true });
  let killer: NodeJS.Timeout | undefined;
  try {
    const target = {
      host: '127.0.0.1',
      port: await server.port(),
      path: '/chat',
      method: 'POST',
      agent,
    };
    const streams = await Promise.all(
      Array.from({ length: CLIENTS }, () =>
        once(
          request(target)
            .on('error', () => {})
            .end(),
          'response',
        ),
      ),
    );
    killer = setTimeout(() => void server.kill('SIGKILL'), GRACE_PERIOD);
    const exited = server.kill('SIGTERM');
    const texts = await Promise.all(streams.map(([stream]) => text(stream).catch(() => '')));
    const answered = performance.now();
    const { signal } = await exited;
    return {
      cut: texts.filter((each) => each.match(/^data: /gm)?.length !== CHUNKS).length,
      exitTime: performance.now() - answered,
      wasKilled: signal === 'SIGKILL',
    };
  } finally {
    clearTimeout(killer);
    agent.destroy();
    await server.kill('SIGKILL');
  }
}
