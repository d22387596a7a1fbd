import { once } from 'node:events';
import { Agent, get, type IncomingMessage, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ApplicationLifetime } from '../lib/index.js';
import { bootContext, defineRoot, times } from './apps.js';
import { collectGarbage, printHeading, printRow } from './report.js';
import { heldRequests, PLATFORMS, startWebApp } from './web-app.js';
import { connectTcp, startTcpApp } from './tcp-app.js';

/** Less than leaking 100 bytes for each aborted request, or 5 kB for each app, would add. */
const FLAT = 1000;

async function heapInKilobytes(): Promise<number> {
  // The second pass collects what finalizers have let go.
  for (let pass = 0; pass < 2; pass++) {
    await sleep(50);
    collectGarbage();
  }
  return process.memoryUsage().heapUsed / 1000;
}

async function printGrowth(
  name: string,
  total: number,
  run: (count: number) => Promise<void>,
): Promise<void> {
  await run(total / 2);
  const heaps = [await heapInKilobytes()];
  for (let half = 0; half < 2; half++) {
    await run(total / 2);
    heaps.push(await heapInKilobytes());
  }
  const growth = heaps[2] - heaps[0];
  printRow(
    name,
    ...[...heaps, growth].map((size) => `${Math.round(size)} kB`),
    `under ${FLAT} kB: ${growth < FLAT ? 'met' : 'MISSED'}`,
  );
}

/** Every tenth client leaves while its handler is at work. */
async function sendRequests(server: Server, agent: Agent, count: number): Promise<void> {
  const target = { host: '127.0.0.1', port: (server.address() as AddressInfo).port };
  for (let sent = 1; sent <= count; sent++) {
    if (sent % 10 !== 0) {
      const [response] = (await once(get({ ...target, agent }), 'response')) as [IncomingMessage];
      await response.toArray();
      continue;
    }
    const request = get({ ...target, agent: false, path: '/held' }).on('error', () => {});
    const [[socket]] = (await Promise.all([
      once(server, 'connection'),
      once(heldRequests, 'entered'),
    ])) as [[Socket], unknown];
    request.destroy();
    await new Promise((resolve) => socket.once('close', resolve));
    heldRequests.emit('release');
  }
}

async function measureMessages(): Promise<void> {
  const { app, port } = await startTcpApp('library');
  const client = await connectTcp(port);
  await printGrowth('TCP, 100,000 messages', 100_000, client.ask);
  client.close();
  await app.close();
}

async function measureTrackedWork(): Promise<void> {
  const app = await bootContext(defineRoot(true, []));
  const lifetime = app.get(ApplicationLifetime);
  await printGrowth('100,000 tracked promises', 100_000, async (count) => {
    const promises = times(count, () => sleep(1));
    promises.forEach((promise) => lifetime.track(promise));
    await Promise.all(promises);
  });
  await app.close();
}

export async function measureHeap(): Promise<void> {
  printHeading('Heap', 'Case', 'After warm-up', 'Half way', 'At the end', 'Growth', 'Target');
  for (const platform of PLATFORMS) {
    const app = await startWebApp(platform, 'library');
    const agent = new Agent({ keepAlive: true });
    await printGrowth(`${platform}, 100,000 requests, a tenth aborted`, 100_000, (count) =>
      sendRequests(app.getHttpServer() as Server, agent, count),
    );
    agent.destroy();
    await app.close();

    await printGrowth(`${platform}, 200 boot-and-close cycles`, 200, async (count) => {
      for (let cycle = 0; cycle < count; cycle++) {
        await (await startWebApp(platform, 'library')).close();
      }
    });
  }
  await measureMessages();
  await measureTrackedWork();
}
