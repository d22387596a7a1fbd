// audit/app.module.ts
import { Module } from '@nestjs/common';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { AuditLog } from './audit-log.js';
import { OrdersController } from './orders.controller.js';

// An object also turns the audit on, so pass it only where you want the audit.
const audit = process.env.NODE_ENV === 'test' && { ignore: ['Cache#warm', 'Metrics'] };

@Module({
  imports: [OrderedLifecycleModule.forRoot({ audit })],
  controllers: [OrdersController],
  providers: [AuditLog],
})
export class AppModule {}
