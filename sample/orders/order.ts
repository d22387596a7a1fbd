import { randomUUID } from 'node:crypto';
import { BadRequestException } from '@nestjs/common';

export interface Order {
  readonly id: string;
  readonly sku: string;
  readonly quantity: number;
  cents?: number;
}

const MOST_PER_ORDER = 100;

export function parseOrder(body: unknown): Order {
  const { sku, quantity } = (body ?? {}) as Record<string, unknown>;
  if (typeof sku !== 'string' || !/^[\w-]{1,40}$/.test(sku)) {
    throw new BadRequestException('sku must be the code of a product, such as "coffee".');
  }
  if (
    typeof quantity !== 'number' ||
    !Number.isInteger(quantity) ||
    quantity < 1 ||
    quantity > MOST_PER_ORDER
  ) {
    throw new BadRequestException(`quantity must be a whole number from 1 to ${MOST_PER_ORDER}.`);
  }
  return { id: randomUUID(), sku, quantity };
}
