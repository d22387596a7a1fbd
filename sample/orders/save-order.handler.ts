import type { Transaction } from '@electric-sql/pglite';
import { Injectable } from '@nestjs/common';
import { CollectionOrder } from 'nestjs-ordered-lifecycle';
import type { Order } from './order.js';
import { HANDLERS, type OrderHandler } from './order-handler.js';

@CollectionOrder(HANDLERS, 30)
@Injectable()
export class SaveOrder implements OrderHandler {
  async handle({ id, sku, quantity, cents }: Order, transaction: Transaction): Promise<void> {
    await transaction.sql`INSERT INTO orders VALUES (${id}, ${sku}, ${quantity}, ${cents})`;
  }
}
