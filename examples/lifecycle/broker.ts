// broker.ts
import { Inject, Injectable } from '@nestjs/common';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';

@Phase(Phases.INFRASTRUCTURE, { retryFor: '30s' })
@Injectable()
export class Broker {
  constructor(@Inject('broker client') private readonly client: { connect(): Promise<void> }) {}

  async start() {
    await this.client.connect();
  }
}
