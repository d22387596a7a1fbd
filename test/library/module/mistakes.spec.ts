import { expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import {
  ApplicationLifetime,
  LifecycleProcessor,
  OrderedCollections,
  OrderedLifecycleModule,
} from 'nestjs-ordered-lifecycle';
import { boot, closeAfterTest, expectError } from '../../support/apps.js';
import { Journal } from '../../support/components.js';
import { listen, PLATFORMS } from '../../support/http.js';

class MyProcessor extends LifecycleProcessor {}

it.each([ApplicationLifetime, OrderedCollections, LifecycleProcessor, MyProcessor])(
  '%p in the providers is an error with its fix',
  async (service) => {
    const journal = new Journal();
    await expectError(
      boot([service, journal.component('Db', -1)]),
      'INVALID_TARGET',
      service.name,
      'Remove it there',
    );
    expect(journal.calls).toEqual([]);
  },
);

it.each(PLATFORMS)(
  'listen() on a closed app is an error, and opens no port, on %s',
  async (platform) => {
    const { app, server } = await listen({ platform });
    await app.close();
    await expectError(app.listen(0, '127.0.0.1'), 'APP_CLOSED', 'Create a new app');
    expect(server.listening).toBe(false);
  },
);

it('a further app of the same testing module may listen', async () => {
  const journal = new Journal();
  const module = await Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRoot()],
    providers: [journal.component('Db', -1)],
  }).compile();
  for (let round = 0; round < 2; round++) {
    const next = module.createNestApplication();
    closeAfterTest(next);
    await next.listen(0, '127.0.0.1');
    await next.close();
  }
  expect(journal.calls).toEqual(['start Db', 'stop Db', 'start Db', 'stop Db']);
});
