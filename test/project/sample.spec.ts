import { readFileSync } from 'node:fs';
import { expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { Program } from '../harness/program.js';
import { fetchLocal, killAfterTest, runSample } from '../support/programs.js';

const AUDIT = { NEST_LIFECYCLE_AUDIT: '1' };
const NO_FINDINGS = /Audit: no problems in [1-9]\d* calls/;

it('places an order, and on SIGTERM stops in order with the current job finished', async () => {
  const sample = runSample(AUDIT);
  const port = await sample.port();
  expect((await fetchLocal(port, '/health')).status).toBe(200);

  const response = await fetchLocal(port, '/orders', { sku: 'coffee', quantity: 2 });
  const order = (await response.json()) as { id: string };
  expect([response.status, order]).toEqual([
    201,
    { id: expect.any(String), sku: 'coffee', quantity: 2, cents: 2400 },
  ]);

  await sample.waitFor(/Sending the confirmation/);
  expect((await sample.kill('SIGTERM')).code).toBe(0);
  const phases = [...sample.output.matchAll(/(St\w+ phase \S+ \(\w+\)) in .*?(: .*)/g)].map(
    ([, phase, names]) => phase + names,
  );
  expect(phases).toEqual([
    'Started phase -1000 (INFRASTRUCTURE): Database, Migrations',
    'Started phase 1000 (WORKERS): OutboxWorker',
    'Stopped phase 2000 (HTTP): HTTP server',
    'Stopped phase 1000 (WORKERS): OutboxWorker',
    'Stopped phase -1000 (INFRASTRUCTURE): Migrations, Database',
  ]);
  expect(sample.output).toMatch(
    new RegExp(`Sent the confirmation of order ${order.id}.*Stopped phase 1000`, 's'),
  );
  expect(sample.output).toMatch(NO_FINDINGS);
  expect(sample.output).not.toMatch(/WARN|ERROR/);
});

it('answers a bad order with a 400 that says why, and keeps the stock', async () => {
  const port = await runSample().port();
  for (const [order, why] of [
    [{ quantity: 1 }, 'sku must be'],
    [{ sku: 'coffee', quantity: '2' }, 'quantity must be'],
    [{ sku: 'coffee', quantity: 0 }, 'quantity must be'],
    [{ sku: 'unicorn', quantity: 1 }, 'no product'],
    [{ sku: 'teapot', quantity: 4 }, 'in stock'],
  ] as const) {
    const response = await fetchLocal(port, '/orders', order);
    expect([response.status, await response.text()]).toEqual([400, expect.stringContaining(why)]);
  }
  expect((await fetchLocal(port, '/orders', { sku: 'teapot', quantity: 3 })).status).toBe(201);
});

it('runs its handlers in order, as its dry run shows', async () => {
  const sample = runSample({ NEST_LIFECYCLE_EXIT: 'onRefresh' });
  await sample.exited;
  expect(sample.stdout).toMatch(
    /1\. PriceOrder.*2\. ReserveStock.*3\. SaveOrder.*4\. QueueConfirmation/s,
  );
});

it('is started by the Nest CLI, and stops in order on Ctrl-C', async () => {
  const cli = killAfterTest(new Program('node_modules/.bin/nest', ['start'], { PORT: '0' }));
  await cli.port();
  await cli.killGroup('SIGINT');
  expect(cli.output).toMatch(/Stopped phase 1000.*Stopped phase -1000/s);
});

it('has a Deployment whose probes and grace period agree with its delays', () => {
  const pod = parse(readFileSync('sample/kubernetes/deployment.yaml', 'utf8')).spec.template.spec;
  const [{ env, readinessProbe, livenessProbe }] = pod.containers;
  const seconds = (name: string) =>
    Number(/^(\d+)s$/.exec(env.find((entry: any) => entry.name === name).value)![1]);
  const timeToFail = (probe: any) => probe.periodSeconds * probe.failureThreshold;
  const phasesOfTenSeconds = 3;

  expect(seconds('PRE_STOP_DELAY')).toBeGreaterThan(timeToFail(readinessProbe));
  expect(seconds('SHUTDOWN_TIMEOUT')).toBeGreaterThanOrEqual(
    seconds('PRE_STOP_DELAY') + phasesOfTenSeconds * 10,
  );
  expect(pod.terminationGracePeriodSeconds).toBeGreaterThan(seconds('SHUTDOWN_TIMEOUT'));
  expect(timeToFail(livenessProbe)).toBeGreaterThan(seconds('SHUTDOWN_TIMEOUT'));
});

it('as a web replica it leaves the outbox alone, and finishes the work behind its answer', async () => {
  const sample = runSample({ ...AUDIT, SKIP_PHASES: 'WORKERS' });
  const port = await sample.port();
  expect((await fetchLocal(port, '/health')).status).toBe(200);
  expect((await fetchLocal(port, '/orders', { sku: 'coffee', quantity: 1 })).status).toBe(201);
  await sample.kill('SIGTERM');
  expect(sample.output).toMatch(/Skipping phase 1000.*Announced order.*Stopped phase -1000/s);
  expect(sample.output).toMatch(NO_FINDINGS);
  expect(sample.output).not.toMatch(/Sending|WARN|ERROR/);
});

it('answers each probe of its Deployment', async () => {
  const pod = parse(readFileSync('sample/kubernetes/deployment.yaml', 'utf8')).spec.template.spec;
  const [{ env, ports, startupProbe, readinessProbe, livenessProbe }] = pod.containers;
  const sample = runSample({ PROBE_PORT: '0' });
  const port = Number((await sample.waitFor(/probes on port (\d+)\s/))[1]);
  await sample.port();
  for (const { httpGet } of [startupProbe, readinessProbe, livenessProbe]) {
    const { containerPort } = ports.find(({ name }: any) => name === httpGet.port);
    expect(env).toContainEqual({ name: 'PROBE_PORT', value: String(containerPort) });
    expect((await fetchLocal(port, httpGet.path)).status).toBe(200);
  }
});
