// One app whose handlers do nothing. It prints its CPU time on each SIGUSR2.
import type { Setup } from './setups.js';
import { startTcpApp } from './tcp-app.js';
import { startWebApp } from './web-app.js';

const [kind, setup] = process.argv.slice(2) as [string, Setup];

async function start(): Promise<string> {
  if (kind === 'tcp') return `127.0.0.1:${(await startTcpApp(setup)).port}`;
  if (kind === 'events') {
    const { EVENTS } = await import('./events-app.js');
    return (await startWebApp('express', setup, EVENTS)).getUrl();
  }
  if (kind === 'graphql') {
    const { GRAPHQL } = await import('./graphql-app.js');
    return (await startWebApp('express', setup, GRAPHQL)).getUrl();
  }
  return (await startWebApp(kind, setup)).getUrl();
}

process.on('SIGUSR2', () => {
  const { user, system } = process.cpuUsage();
  console.log(`cpu ${user + system} µs`);
});
console.log(`Listening on ${await start()}`);
