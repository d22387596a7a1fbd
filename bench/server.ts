// One app whose handlers do nothing. It prints its CPU time on each SIGUSR2.
import { startTcpApp } from './tcp-app.js';
import { startWebApp } from './web-app.js';

const [kind, setup] = process.argv.slice(2);
const withLibrary = setup === 'library';

async function start(): Promise<string> {
  if (kind === 'tcp') return `127.0.0.1:${(await startTcpApp(withLibrary)).port}`;
  if (kind === 'events') {
    const { EVENTS } = await import('./events-app.js');
    return (await startWebApp('express', withLibrary, EVENTS)).getUrl();
  }
  if (kind === 'graphql') {
    const { GRAPHQL } = await import('./graphql-app.js');
    return (await startWebApp('express', withLibrary, GRAPHQL)).getUrl();
  }
  return (await startWebApp(kind, withLibrary)).getUrl();
}

process.on('SIGUSR2', () => {
  const { user, system } = process.cpuUsage();
  console.log(`cpu ${user + system} µs`);
});
console.log(`Listening on ${await start()}`);
