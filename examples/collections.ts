import { Injectable, Module } from '@nestjs/common';
import {
  CollectionOrder,
  defineCollection,
  getCollectionToken,
  OrderedCollection,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';

export interface Check {
  passes(amount: number): boolean;
}

export const CHECKS = defineCollection<Check>('checks');

@CollectionOrder(CHECKS, 10)
@Injectable()
export class StockCheck implements Check {
  passes = (amount: number) => amount <= 100;
}

@CollectionOrder({ collection: CHECKS, key: 'fraud', after: [StockCheck] })
@Injectable()
export class FraudCheck implements Check {
  passes = (amount: number) => amount !== 13;
}

@Injectable()
export class Checkout {
  constructor(
    @OrderedCollection(CHECKS) readonly checks: readonly Check[],
    @OrderedCollection(CHECKS, { as: 'map' }) readonly byKey: ReadonlyMap<string, Check>,
  ) {}
}

const providers = [
  { provide: 'minimum', useValue: { passes: (amount: number) => amount > 0 } },
  provideCollectionMember('minimum', { collection: CHECKS, order: -1 }),
  {
    provide: 'accepts',
    inject: [getCollectionToken(CHECKS)],
    useFactory: (checks: readonly Check[]) => (amount: number) =>
      checks.every((check) => check.passes(amount)),
  },
];

@Module({ providers: [Checkout, FraudCheck, StockCheck, ...providers] })
export class CheckoutModule {}
