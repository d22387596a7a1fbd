// audit/app.module.ts
import { Module } from '@nestjs/common';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { AuditLog } from './audit-log.js';
import { OrdersController } from './orders.controller.js';

// An object turns the audit on. Outside tests, pass undefined: false would also disable NEST_LIFECYCLE_AUDIT.
const audit = process.env.NODE_ENV === 'test' ? { ignore: ['Cache#warm', 'Metrics'] } : undefined;

@Module({
  imports: [OrderedLifecycleModule.forRoot({ audit })],
  controllers: [OrdersController],
  providers: [AuditLog],
})
export class AppModule {}
