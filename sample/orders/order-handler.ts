import type { Transaction } from '@electric-sql/pglite';
import { defineCollection } from 'nestjs-ordered-lifecycle';
import type { Order } from './order.js';

/** One step of placing an order. If a step throws, those before it are rolled back. */
export interface OrderHandler {
  handle(order: Order, transaction: Transaction): Promise<void>;
}

export const HANDLERS = defineCollection<OrderHandler>('handlers');
