import type { Transaction } from '@electric-sql/pglite';
import { BadRequestException, Injectable } from '@nestjs/common';
import { CollectionOrder } from 'nestjs-ordered-lifecycle';
import type { Order } from '../orders/order.js';
import { HANDLERS, type OrderHandler } from '../orders/order-handler.js';

@CollectionOrder(HANDLERS, 10)
@Injectable()
export class PriceOrder implements OrderHandler {
  async handle(order: Order, transaction: Transaction): Promise<void> {
    const { rows } = await transaction.sql<{
      cents: number;
    }>`SELECT cents FROM products WHERE sku = ${order.sku}`;
    if (rows.length === 0) throw new BadRequestException(`There is no product "${order.sku}".`);
    order.cents = rows[0].cents * order.quantity;
  }
}
