import type { Transaction } from '@electric-sql/pglite';
import { Injectable } from '@nestjs/common';
import { CollectionOrder } from 'nestjs-ordered-lifecycle';
import type { Order } from '../orders/order.js';
import { HANDLERS, type OrderHandler } from '../orders/order-handler.js';

@CollectionOrder({ collection: HANDLERS, after: ['SaveOrder'] })
@Injectable()
export class QueueConfirmation implements OrderHandler {
  async handle({ id }: Order, transaction: Transaction): Promise<void> {
    await transaction.sql`INSERT INTO outbox (message) VALUES (${`confirmation of order ${id}`})`;
  }
}
