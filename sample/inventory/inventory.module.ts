import { Module } from '@nestjs/common';
import { ReserveStock } from './reserve-stock.handler.js';

@Module({ providers: [ReserveStock] })
export class InventoryModule {}
