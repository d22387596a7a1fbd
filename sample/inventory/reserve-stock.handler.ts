import type { Transaction } from '@electric-sql/pglite';
import { BadRequestException, Injectable } from '@nestjs/common';
import { CollectionOrder } from 'nestjs-ordered-lifecycle';
import type { Order } from '../orders/order.js';
import { HANDLERS, type OrderHandler } from '../orders/order-handler.js';

@CollectionOrder(HANDLERS, 20)
@Injectable()
export class ReserveStock implements OrderHandler {
  async handle({ sku, quantity }: Order, transaction: Transaction): Promise<void> {
    const { affectedRows } = await transaction.sql`
      UPDATE products SET stock = stock - ${quantity} WHERE sku = ${sku} AND stock >= ${quantity}`;
    if (!affectedRows) {
      throw new BadRequestException(`Fewer than ${quantity} of "${sku}" are in stock.`);
    }
  }
}
