import { setTimeout } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { DependsOn, InstantiationOrder, withInstantiationOrder } from 'nestjs-ordered-lifecycle';

export const built: string[] = [];

async function loadSecrets(): Promise<void> {
  await setTimeout(20);
  built.push('secrets');
}

const secrets = withInstantiationOrder(
  { provide: 'secrets', useFactory: loadSecrets },
  { order: 1 },
);

@InstantiationOrder(2) // after the secrets have been loaded
@Injectable()
class Tracing {
  constructor() {
    built.push('tracing');
  }
}

@DependsOn(Tracing) // after Tracing, without injecting it
@Injectable()
class PaymentClient {
  constructor() {
    built.push('payments');
  }
}

@Module({ providers: [PaymentClient, Tracing, secrets] })
export class PaymentsModule {}
