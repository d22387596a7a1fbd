import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, it } from '@jest/globals';
import { Phase, provideLifecycle } from 'nestjs-ordered-lifecycle';
import { throwError } from 'rxjs';
import { freePorts } from '../../harness/ports.js';
import { boot, compile, expectError } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, useFakeTimers, watch } from '../../support/time.js';

async function failing(
  retryFor: string,
  options = {},
  fail: (error: Error) => unknown = (error) => Promise.reject(error),
) {
  useFakeTimers();
  const [began, times] = [Date.now(), [] as number[]];
  const start = () => fail(new Error(`try ${times.push(Date.now() - began)}`));
  const { processor } = await compile({
    options,
    providers: [defineClass('Db', { methods: { start }, decorators: [Phase(0, { retryFor })] })],
  });
  return { processor, times, started: watch(processor.start()) };
}

it.each([
  ['rejects', undefined],
  ['returns a failing Observable', (error: Error) => throwError(() => error)],
])(
  'a start that %s is tried after 250 ms, doubling up to 5 s, and then fails with its last error',
  async (_, fail) => {
    const { times, started } = await failing('20s', {}, fail);
    await advance(20_000);
    expect(times).toEqual([0, 250, 750, 1750, 3750, 7750, 12_750, 17_750, 20_000]);
    expect(started.error).toMatchObject({ code: 'START_FAILED', cause: { message: 'try 9' } });
    expect(log.warnings[0]).toBe(
      'Db (RootTestModule) failed to start: try 1. It is tried again in 250 ms (retryFor)',
    );
  },
);

it.each(['START_CANCELLED', 'START_TIMEOUT'])('%s ends the waiting at once', async (code) => {
  const { processor, times, started } = await failing(
    'Infinity',
    code === 'START_TIMEOUT' ? { timeoutPerStartupPhase: 1000 } : {},
  );
  await advance(1000);
  if (code === 'START_CANCELLED') await processor.onClose();
  expect(started.error).toMatchObject({ code });
  await advance(60_000);
  expect(times).toEqual([0, 250, 750]);
});

it('a start waits for a server that comes up two seconds late', async () => {
  const [port] = await freePorts(1);
  const server = createServer((socket) => socket.end());
  const timer = setTimeout(() => server.listen(port, '127.0.0.1'), 2000);
  onCleanup(() => [clearTimeout(timer), server.close()]);
  const start = () => once(connect(port, '127.0.0.1'), 'close');
  const { processor } = await boot([
    { provide: 'client', useValue: {} },
    provideLifecycle('client', { start, retryFor: '30 seconds' }),
  ]);
  expect([processor.isRunning(), log.warnings[0]]).toEqual([
    true,
    expect.stringContaining('ECONNREFUSED'),
  ]);
});

it.each(['soon', -1, true])(
  'retryFor: %j gets an error that says what a duration is',
  async (retryFor: any) => {
    await expectError(
      () => Phase(0, { retryFor })(class Db {}),
      'INVALID_ARGUMENT',
      'retryFor must be a duration',
      "'10s'",
    );
    await expectError(
      () => provideLifecycle('db', { retryFor }),
      'INVALID_ARGUMENT',
      'retryFor must be a duration',
    );
  },
);
