import { expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import type { OrderedLifecycleOptions } from 'nestjs-ordered-lifecycle';
import { listen } from '../support/http.js';
import { log } from '../support/log.js';
import { advance, settle, useFakeTimers, letPortClose } from '../support/time.js';

/** So long that a second wait, which no fake timer drives, would fail the test. */
const DELAY = 300_000;

@Controller()
class Routes {
  constructor(private readonly health: HealthCheckService) {}
  @Get('health')
  check() {
    return this.health.check([]);
  }
  @Get()
  get() {
    return 'served';
  }
}

async function start(gracefulShutdownTimeoutMs: number, options?: OrderedLifecycleOptions) {
  const imports = [TerminusModule.forRoot({ gracefulShutdownTimeoutMs })];
  const web = await listen({ options, imports, controllers: [Routes] });
  const statuses = () =>
    Promise.all(['/', '/health'].map(async (path) => (await web.get(path)).status));
  return { ...web, statuses, close: (signal?: string) => (web.app.close as any)(signal) };
}

it.each([
  [{}, DELAY],
  [{ preStopDelay: 1000 }, DELAY],
  [{ preStopDelay: 2 * DELAY }, 2 * DELAY],
  [{ stopOn: 'onModuleDestroy' }, DELAY],
  [{ stopOn: 'beforeApplicationShutdown' }, DELAY],
] as const)(
  "with %j, the app serves for %i ms while Terminus's check fails, and waits once",
  async (options, time) => {
    const { server, statuses, close } = await start(DELAY, options);
    useFakeTimers();
    const closed = close('SIGTERM');
    await settle();
    await advance(time - 1);
    expect(await statuses()).toEqual([200, 503]);
    await advance(1).then(letPortClose);
    expect(server.listening).toBe(false);
    await closed;
    expect(log.warnings).toEqual([]);
  },
);

it('a close without SIGTERM does not wait, as on plain Nest', async () => {
  await (await start(DELAY)).close();
  expect(log.lines.join()).not.toMatch('Still serving');
});

it('without a delay of its own, Terminus is left alone during preStopDelay', async () => {
  const { statuses, close } = await start(0, { preStopDelay: DELAY });
  useFakeTimers();
  const closed = close('SIGTERM');
  await settle();
  expect(await statuses()).toEqual([200, 200]);
  await advance(DELAY).then(() => closed);
});
