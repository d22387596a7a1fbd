// audit/orders.controller.ts
import { Controller, Post } from '@nestjs/common';
import { ApplicationLifetime } from 'nestjs-ordered-lifecycle';
import { AuditLog } from './audit-log.js';

@Controller('orders')
export class OrdersController {
  constructor(
    private readonly log: AuditLog,
    private readonly lifetime: ApplicationLifetime,
  ) {}

  @Post()
  create() {
    // Before the fix: void this.log.write('order created');
    this.lifetime.track(this.log.write('order created'), 'audit entry');
    return 'created';
  }
}
