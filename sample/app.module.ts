import { Module } from '@nestjs/common';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { HealthController } from './health/health.controller.js';
import { InventoryModule } from './inventory/inventory.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { OutboxModule } from './outbox/outbox.module.js';
import { PricingModule } from './pricing/pricing.module.js';

@Module({
  imports: [
    OrderedLifecycleModule.forRoot({
      preStopDelay: process.env.PRE_STOP_DELAY,
      shutdownTimeout: process.env.SHUTDOWN_TIMEOUT,
      skipPhases: process.env.SKIP_PHASES,
    }),
    // The order of these does not matter, and OrdersModule imports none of the others.
    InventoryModule,
    OrdersModule,
    OutboxModule,
    PricingModule,
  ],
  controllers: [HealthController],
})
export class AppModule {}
