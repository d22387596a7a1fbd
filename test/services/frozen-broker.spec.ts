import { expect, it } from '@jest/globals';
import { freePorts } from '../harness/ports.js';
import { redisArguments } from '../harness/services.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { runCompiled } from '../support/programs.js';
import { runService } from '../support/services.js';

async function freezeUnder(entrance: string, setup: string) {
  const [port] = await freePorts(1);
  const redis = runService('redis-server', redisArguments(port));
  await redis.waitFor(/Ready to accept/);
  const app = runCompiled('test/programs/frozen-broker', [entrance, `${port}`, setup]);
  await app.waitFor(/^ready/m);
  void redis.kill('SIGSTOP');
  void app.kill('SIGTERM');
  return app;
}

/** Nest 10 does not wait for Redis when it closes the transport. */
const hangsInDispose = NEST_MAJOR > 10;

it.each([
  [
    'redis',
    hangsInDispose ? /dispose\(\) to close Redis microservice/ : /drain of Redis microservice/,
  ],
  ['bullmq', /BullMQ worker "frozen"/],
])('with Redis frozen, %s ends with 1 and a line that names what hung', async (entrance, line) => {
  const app = await freezeUnder(entrance, 'owned');
  expect([(await app.exited).code, app.output]).toEqual([1, expect.stringMatching(line)]);
});

(hangsInDispose ? it : it.skip).each(['signal', 'close'])(
  'without runApplication(), the wait in dispose() is named after a %s',
  async (setup) => {
    const app = await freezeUnder('redis', setup);
    await expect(
      app.waitFor(
        /shutdownTimeout was up while Nest waited for its own dispose\(\) to close Redis/,
      ),
    ).resolves.toBeTruthy();
  },
);
