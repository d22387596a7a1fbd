// audit/audit-log.ts
import { setTimeout } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';

@Injectable()
export class AuditLog {
  async write(entry: string): Promise<string> {
    return setTimeout(200, entry); // Stands for an INSERT.
  }
}
