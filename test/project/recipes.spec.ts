import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { expect, it } from '@jest/globals';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { firstValueFrom } from 'rxjs';
import { freePorts } from '../harness/ports.js';
import type { Program } from '../harness/program.js';
import { onCleanup } from '../support/cleanup.js';
import { databaseLog, fetchLocal, runCompiled } from '../support/programs.js';

const NO_FINDINGS = /Audit: no problems in \d+ calls?/;

const run = (name: string, env?: NodeJS.ProcessEnv) =>
  runCompiled(`examples/recipes/${name}`, [], { NEST_LIFECYCLE_AUDIT: '1', ...env });

async function terminate(program: Program) {
  await program.port();
  await program.kill('SIGTERM');
  expect(program.output).toMatch(NO_FINDINGS);
  expect(program.output).not.toMatch(/WARN|ERROR/);
  return databaseLog(program);
}

it('Terminus answers 503 during preStopDelay, while other routes still serve', async () => {
  const program = run('terminus');
  const port = await program.port();
  expect((await fetchLocal(port, '/ready')).status).toBe(200);

  void program.kill('SIGTERM');
  await program.waitFor(/Still serving/);
  const ready = await fetchLocal(port, '/ready');
  expect([ready.status, await ready.json()]).toMatchObject([
    503,
    { error: { lifecycle: { status: 'down' } } },
  ]);
  expect((await fetchLocal(port, '/hello')).status).toBe(200);
});

it('the Terminus recipe has no findings', async () => {
  const program = run('terminus');
  await fetchLocal(await program.port(), '/ready');
  // A Ctrl-C gets no delay.
  await program.kill('SIGINT');
  expect(program.output).toMatch(NO_FINDINGS);
});

it("a cron job runs only within the database's lifetime, and its last run finishes", async () => {
  const program = run('schedule');
  await program.waitFor(/writing report/);
  expect((await terminate(program)).join()).toMatch(/^open(,writing report,wrote report)+,closed$/);
});

it("an event emitted in a worker's start is heard", async () => {
  expect(await terminate(run('event-emitter'))).toEqual([
    'open',
    'writing audit entry',
    'wrote audit entry',
    'closed',
  ]);
});

it('with stopOn, a worker stops before a client disconnects in onModuleDestroy', async () => {
  expect(await terminate(run('early-disconnect'))).toEqual([
    'open',
    'writing last batch',
    'wrote last batch',
    'closed',
  ]);
});

it("a hybrid app's transport starts and stops in its phase", async () => {
  const [port] = await freePorts(1);
  const program = run('hybrid', { TCP_PORT: String(port) });
  await program.port();
  const client = ClientProxyFactory.create({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port },
  });
  onCleanup(() => client.close());

  expect(await firstValueFrom(client.send('save', 'row'))).toBe('saved');
  expect(await terminate(program)).toEqual(['open', 'writing row', 'wrote row', 'closed']);
  expect(program.output).toMatch(
    /database: open.*Started phase 2000 .*TCP transport.*Stopped phase 2000 .*TCP transport.*database: closed/s,
  );
  // The hook runs once. Its controller injects the database, which therefore stays up for it.
  expect(program.output.match(/database: closed|last hook/g)).toEqual([
    'last hook',
    'database: closed',
  ]);
});

it('@nestjs/config supplies durations from the environment', async () => {
  const program = run('config', { PRE_STOP_DELAY: '1.5 m', SHUTDOWN_TIMEOUT: '' });
  await program.port();
  void program.kill('SIGTERM');
  await expect(program.waitFor(/Still serving for 90 s/)).resolves.toBeTruthy();
});

it('the @nestjs/config recipe has no findings', async () => {
  expect(await terminate(run('config', { PRE_STOP_DELAY: '' }))).toEqual([]);
});

it('a service is registered only while it can be reached', async () => {
  const seen: string[] = [];
  let health: string;
  const registry = createServer(async (request, response) => {
    if (request.method === 'PUT') ({ health } = (await json(request)) as { health: string });
    const check = await fetch(health, { headers: { connection: 'close' } });
    seen.push(`${request.method} ${await check.text()}`);
    response.setHeader('connection', 'close').end();
  }).listen(0, '127.0.0.1');
  onCleanup(() => registry.close());
  await once(registry, 'listening');
  const REGISTRY_URL = `http://127.0.0.1:${(registry.address() as AddressInfo).port}`;

  const program = run('service-registration', { REGISTRY_URL, PRE_STOP_DELAY: '50ms' });
  await program.port();
  expect(seen).toEqual(['PUT ok']);
  await terminate(program);
  expect(seen).toEqual(['PUT ok', 'DELETE ok']);
  expect(program.output).toMatch(
    /Stopped .*: ServiceRegistration.*Still serving.*Stopped .*: HTTP server/s,
  );
});

it('an app with strict nestjs-cls proxies boots, serves and stops untouched', async () => {
  const program = run('cls');
  expect(await (await fetchLocal(await program.port(), '/')).text()).toBe('Hello, guest');
  await terminate(program);
  expect(program.output).toMatch(/Started phase 0 .*Greeter.*Stopped phase 0 .*Greeter/s);
});

it("TypeORM's connection is open from the first start to the last stop", async () => {
  const program = run('typeorm');
  await terminate(program);
  expect(program.output).toMatch(
    /Started phase -1000 .*Migrations.*At the last stop: \[\{"up":1\}\]/s,
  );
});

it('nestjs-pino gets every line, from the first phase to the last', async () => {
  const program = run('pino');
  await terminate(program);
  const lines = program.stdout.match(/^\{.*/gm)!.map((line) => JSON.parse(line));
  expect(
    lines
      .filter(({ context }) => context === 'OrderedLifecycle')
      .map(({ msg }) => msg.replace(/ in .*/, '')),
  ).toEqual([
    'Started phase -1000 (INFRASTRUCTURE)',
    'Stopped phase 2000 (HTTP)',
    'Stopped phase -1000 (INFRASTRUCTURE)',
    'Audit: no problems',
  ]);
});

it('a serverless function has its infrastructure and no workers, and stops on SIGTERM', async () => {
  const program = run('serverless');
  await program.waitFor(/Answer: hello/);
  await program.kill('SIGTERM');
  expect(databaseLog(program)).toEqual(['open', 'writing visit', 'wrote visit', 'closed']);
  expect(program.output).toMatch(NO_FINDINGS);
  expect(program.output).not.toMatch(/polling|WARN|ERROR/);
});
