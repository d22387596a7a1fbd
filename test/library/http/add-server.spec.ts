import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { expect, it } from '@jest/globals';
import { ApplicationLifetime } from 'nestjs-ordered-lifecycle';
import { boot, expectError } from '../../support/apps.js';
import { createCertificate } from '../../support/certificate.js';
import { onCleanup } from '../../support/cleanup.js';
import { Journal } from '../../support/components.js';
import { readAnswer } from '../../support/http.js';
import { log } from '../../support/log.js';
import { openSocket, rawGet } from '../../support/sockets.js';
import { advance, settle, useFakeTimers, letPortClose } from '../../support/time.js';

async function open(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  return (server.address() as AddressInfo).port;
}

it.each(['http', 'https', 'http2'])(
  'a server of node:%s gets the delay and the drain, also if it is added twice',
  async (kind) => {
    const tls = await createCertificate();
    const journal = new Journal();
    const app = await boot({
      options: { preStopDelay: '5s' },
      providers: [journal.component('Db', -1)],
    });
    const server =
      kind === 'http'
        ? http.createServer()
        : kind === 'https'
          ? https.createServer(tls)
          : http2.createServer();
    app.get(ApplicationLifetime).addServer(server);
    app.get(ApplicationLifetime).addServer(server);
    const port = await open(server);

    useFakeTimers();
    const closed = app.close();
    await settle();
    const requested = once(server, 'request');
    const target = { host: '127.0.0.1', port, ca: tls.cert };
    const body =
      kind === 'http2'
        ? http2.connect(`http://127.0.0.1:${port}`).request().toArray().then(String)
        : once((kind === 'http' ? http : https).get(target), 'response').then(
            async ([response]) => (await readAnswer(response)).body,
          );
    const [, response] = await requested;
    await advance(5000).then(letPortClose);
    expect([server.listening, journal.calls]).toEqual([false, ['start Db']]);
    response.end('metrics');
    await closed;
    expect([await body, log.warnings]).toEqual(['metrics', []]);
  },
);

it('connections from before the server was added are drained too', async () => {
  const server = http.createServer();
  const port = await open(server);
  const [idle, busy] = [await openSocket(port), await openSocket(port)];
  idle.socket.write(rawGet('/'));
  (await once(server, 'request'))[1].end('first');
  busy.socket.write(rawGet('/'));
  const [, response] = await once(server, 'request');

  const app = await boot([]);
  app.get(ApplicationLifetime).addServer(server);
  const closed = app.close();
  await idle.closed;
  response.end('second');
  await closed;
  expect([await busy.closed, log.warnings]).toEqual([expect.stringMatching(/second$/), []]);
});

it.each([[undefined], [3000], [{}], [Object.assign(() => {}, { listen() {} })], [createServer()]])(
  'refuses what is no HTTP server (%#)',
  async (value) => {
    const lifetime = (await boot([])).get(ApplicationLifetime);
    await expectError(
      () => lifetime.addServer(value as never),
      'INVALID_ARGUMENT',
      'addServer()',
      'node:http',
    );
  },
);

it('warns of a server that comes too late', async () => {
  const app = await boot([]);
  await app.close();
  app.get(ApplicationLifetime).addServer(http.createServer());
  expect(log.warnings).toEqual([expect.stringContaining('may not be drained')]);
});
