// Prints the heap bytes that one GET and one POST allocate, as JSON. The client is a bare socket in
// this process, and allocates the same whatever the server is.
import 'reflect-metadata';
import { once } from 'node:events';
import { connect } from 'node:net';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { median } from './report.js';
import type { Setup } from './setups.js';
import { startWebApp } from './web-app.js';

const [platform, setup, count] = process.argv.slice(2);
const REQUESTS_PER_ROUND = Number(count);
const WARM_UP_ROUNDS = 4;
const ROUNDS = 5;
const BODY = '{"name":"value"}';
const GET = 'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n';
const POST = `POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: ${BODY.length}\r\n\r\n${BODY}`;

const app = await startWebApp(platform, setup as Setup);
const socket = connect({ host: '127.0.0.1', port: Number(new URL(await app.getUrl()).port) });

async function sendRound(request: string): Promise<void> {
  for (let sent = 0; sent < REQUESTS_PER_ROUND; sent++) {
    socket.write(request);
    const [answer] = (await once(socket, 'data')) as [Buffer];
    if (!answer.includes('HTTP/1.1 20')) throw new Error(`A request failed: ${String(answer)}`);
  }
}

/** What the heap has grown by, and what the garbage collector has freed in the meantime. */
async function allocatedBy(action: () => Promise<void>): Promise<number> {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  await action();
  const grown = getHeapStatistics().used_heap_size - before;
  return profiler
    .stop()
    .statistics.reduce(
      (sum, { beforeGC, afterGC }) =>
        sum + beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
      grown,
    );
}

async function bytesOf(request: string): Promise<number> {
  const rounds: number[] = [];
  while (rounds.length < WARM_UP_ROUNDS + ROUNDS) {
    rounds.push(await allocatedBy(() => sendRound(request)));
  }
  return Math.round(median(rounds.slice(WARM_UP_ROUNDS)) / REQUESTS_PER_ROUND);
}

console.log(JSON.stringify({ GET: await bytesOf(GET), POST: await bytesOf(POST) }));
socket.destroy();
await app.close();
