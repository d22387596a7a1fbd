import { Module } from '@nestjs/common';
import { DatabaseModule } from '../database/database.module.js';
import { OrdersController } from './orders.controller.js';
import { SaveOrder } from './save-order.handler.js';
import { Warehouse } from './warehouse.js';

@Module({
  imports: [DatabaseModule],
  controllers: [OrdersController],
  providers: [SaveOrder, Warehouse],
})
export class OrdersModule {}
