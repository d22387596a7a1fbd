// Signals as events of `process`, for what a real signal cannot show: who listens, and exact times.
import { expect, it, jest } from '@jest/globals';
import { onCleanup } from '../../support/cleanup.js';
import { Journal } from '../../support/components.js';
import { createHttpApp } from '../../support/http.js';
import { advance, gate, never, useFakeTimers } from '../../support/time.js';

const counts = () => ['SIGINT', 'SIGTERM'].map((signal) => process.listenerCount(signal));
const interrupt = () => process.emit('SIGINT', 'SIGINT');

it.each(['Nest', 'the app'])(
  'where %s handles Ctrl-C, one after 999 ms is an echo, one after 1001 ms ends the wait, and no listener stays',
  async (handler) => {
    const before = counts();
    const [stopping, ended] = [gate(), gate()];
    jest.spyOn(process, 'kill').mockImplementation(() => (ended.open(), true));
    const journal = new Journal();
    const providers = [
      journal.component('Db', -1),
      journal.component('Worker', 1, { stop: () => (stopping.open(), never()) }),
    ];
    const app = await createHttpApp({ providers });
    let closed: Promise<void> | undefined;
    const close = () => void (closed ??= app.close().then(ended.open));
    if (handler === 'Nest') app.enableShutdownHooks(['SIGINT']);
    else process.on('SIGINT', close);
    await app.init();
    journal.take();

    useFakeTimers();
    interrupt();
    await stopping.opened;
    await advance(999).then(interrupt);
    await advance(2);
    expect(journal.calls).toEqual(['stop Worker']);
    interrupt();
    await ended.opened;
    process.off('SIGINT', close);
    expect([journal.calls, counts()]).toEqual([['stop Worker', 'stop Db'], before]);
  },
);

it.each([0, 10])("leaves the process's limit of %d listeners as it was", async (limit) => {
  const before = process.getMaxListeners();
  onCleanup(() => process.setMaxListeners(before));
  process.setMaxListeners(limit);
  const app = await createHttpApp({});
  await (await app.enableShutdownHooks(['SIGTERM']).init()).close();
  expect(process.getMaxListeners()).toBe(limit);
});
