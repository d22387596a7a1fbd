import { expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import {
  getCollectionToken,
  LifecycleProcessor,
  OrderedLifecycleModule,
} from 'nestjs-ordered-lifecycle';
import { Checkout, CheckoutModule, CHECKS, FraudCheck } from './collections.js';
import { Poller, PollingModule, Pool } from './lifecycle.js';

const createBuilder = () =>
  Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRoot(), CheckoutModule, PollingModule],
  });

it('starts on init() and stops on close()', async () => {
  const poller = { start: jest.fn() };
  const app = await createBuilder().overrideProvider(Poller).useValue(poller).compile();
  expect(app.get(Pool).isOpen).toBe(false);

  await app.init();
  expect(poller.start).toHaveBeenCalledTimes(1);

  await app.close();
  expect(app.get(Pool).isOpen).toBe(false);
});

it('replaces one member', async () => {
  const double = { passes: () => true };
  const app = await createBuilder().overrideProvider(FraudCheck).useValue(double).compile();
  expect(app.get(Checkout).byKey.get('fraud')).toBe(double);
});

it('replaces a whole list', async () => {
  const app = await createBuilder()
    .overrideProvider(getCollectionToken(CHECKS))
    .useValue([])
    .compile();
  expect(app.get(Checkout).checks).toEqual([]);
});

it('starts the pool before the poller', async () => {
  const { start } = (await createBuilder().compile()).get(LifecycleProcessor).plan();
  expect(start.flatMap(({ components }) => components.map(({ name }) => name))).toEqual([
    'Pool',
    'Poller',
  ]);
});
