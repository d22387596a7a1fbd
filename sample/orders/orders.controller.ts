import { Body, Controller, Post } from '@nestjs/common';
import { ApplicationLifetime, OrderedCollection } from 'nestjs-ordered-lifecycle';
import { Database } from '../database/database.js';
import { type Order, parseOrder } from './order.js';
import { HANDLERS, type OrderHandler } from './order-handler.js';
import { Warehouse } from './warehouse.js';

@Controller('orders')
export class OrdersController {
  constructor(
    private readonly database: Database,
    private readonly warehouse: Warehouse,
    private readonly lifetime: ApplicationLifetime,
    @OrderedCollection(HANDLERS) private readonly handlers: readonly OrderHandler[],
  ) {}

  @Post()
  async place(@Body() body: unknown): Promise<Order> {
    const order = parseOrder(body);
    await this.database.sql.transaction(async (transaction) => {
      for (const handler of this.handlers) await handler.handle(order, transaction);
    });
    this.lifetime.track(this.warehouse.announce(order), 'announcement');
    return order;
  }
}
