import { Module } from '@nestjs/common';
import { PriceOrder } from './price-order.handler.js';

@Module({ providers: [PriceOrder] })
export class PricingModule {}
