import { expect, it } from '@jest/globals';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { freePorts } from '../harness/ports.js';
import { onCleanup } from '../support/cleanup.js';
import { databaseLog, runCompiled } from '../support/programs.js';
import { runService } from '../support/services.js';

it('a BullMQ worker waits for the database, and on SIGTERM finishes its job and enqueues the follow-up', async () => {
  const [port] = await freePorts(1);
  await runService('redis-server', [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
  ]).waitFor(/Ready to accept/);
  const connection = new Redis({ host: '127.0.0.1', port });
  const [orders, receipts] = ['orders', 'receipts'].map((name) => new Queue(name, { connection }));
  onCleanup(() => Promise.all([orders.close(), receipts.close()]).then(() => connection.quit()));
  const waiting = 50;
  await orders.addBulk(
    Array.from({ length: waiting }, (_, index) => ({ name: `order ${index}`, data: {} })),
  );

  const app = runCompiled('examples/recipes/bullmq', [], {
    REDIS_PORT: String(port),
    NEST_LIFECYCLE_AUDIT: '1',
  });
  await app.waitFor(/writing order/);
  expect((await app.kill('SIGTERM')).signal).toBe('SIGTERM');

  const counts = await orders.getJobCounts('completed', 'waiting', 'active', 'failed');
  expect(databaseLog(app).join()).toMatch(/^open(,writing order \d+,wrote order \d+)+,closed$/);
  expect(app.output).toMatch(/database: wrote order \d+\n[^\n]*Stopped phase 1000/);
  expect(app.output).toContain('Audit: no problems');
  expect(counts).toMatchObject({ active: 0, failed: 0, waiting: waiting - counts.completed });
  expect([counts.completed > 0, counts.waiting > 0, await receipts.getWaitingCount()]).toEqual([
    true,
    true,
    counts.completed,
  ]);
});
