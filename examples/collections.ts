import { Injectable, Module } from '@nestjs/common';
import { CollectionOrder, defineCollection, OrderedCollection } from 'nestjs-ordered-lifecycle';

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

@Module({ providers: [Checkout, FraudCheck, StockCheck] })
export class CheckoutModule {}
