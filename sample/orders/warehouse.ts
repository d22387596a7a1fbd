import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Logger } from '@nestjs/common';
import type { Order } from './order.js';

const CALL_TIME = 700;

/** Stands for another service, which is too slow for a customer to wait for. */
@Injectable()
export class Warehouse {
  async announce({ id }: Order): Promise<void> {
    await sleep(CALL_TIME);
    Logger.log(`Announced order ${id}`, Warehouse.name);
  }
}
