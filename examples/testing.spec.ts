import { expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  CollectionOrder,
  getCollectionToken,
  LifecycleProcessor,
  OrderedCollection,
  OrderedLifecycleModule,
  Phase,
  Phases,
} from 'nestjs-ordered-lifecycle';

@CollectionOrder('checks')
@Injectable()
class FraudCheck {}

@Phase(Phases.WORKERS)
@Injectable()
class Poller {
  constructor(@OrderedCollection('checks') readonly checks: readonly object[]) {}

  start() {}
}

const createBuilder = () =>
  Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRoot()],
    providers: [FraudCheck, Poller],
  });

it('starts a component on init(), and stops it on close()', async () => {
  const poller = { start: jest.fn(), stop: jest.fn() };
  const app = await createBuilder().overrideProvider(Poller).useValue(poller).compile();
  expect(poller.start).not.toHaveBeenCalled();

  await app.init();
  expect(poller.start).toHaveBeenCalledTimes(1);

  await app.close();
  expect(poller.stop).toHaveBeenCalledTimes(1);
});

it('replaces one member of a collection', async () => {
  const mock = {};
  const app = await createBuilder().overrideProvider(FraudCheck).useValue(mock).compile();
  expect(app.get(Poller).checks[0]).toBe(mock);
});

it('replaces a whole collection', async () => {
  const token = getCollectionToken('checks');
  const app = await createBuilder().overrideProvider(token).useValue([]).compile();
  expect(app.get(Poller).checks).toEqual([]);
});

it('reads the order from the plan, which starts nothing', async () => {
  const { start } = (await createBuilder().compile()).get(LifecycleProcessor).plan();
  expect(start).toMatchObject([{ phase: Phases.WORKERS, components: [{ name: 'Poller' }] }]);
});
