// search-indexer.ts
import { addAbortSignal, type Readable } from 'node:stream';
import { Inject, Injectable } from '@nestjs/common';
import { Background, type LifecycleContext } from 'nestjs-ordered-lifecycle';

/** The part of a MongoDB collection that this class uses. */
interface Orders {
  watch(): { stream(): Readable };
}

@Injectable()
export class SearchIndexer {
  constructor(@Inject('orders') private readonly orders: Orders) {}

  @Background()
  async follow({ signal }: LifecycleContext) {
    for await (const change of addAbortSignal(signal, this.orders.watch().stream())) {
      console.log('Indexing', change);
    }
  }
}
