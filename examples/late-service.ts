import { Injectable, Module } from '@nestjs/common';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';

/** Stands for the client of a server that is not up at the first try. */
export class BrokerClient {
  tries = 0;

  async connect(): Promise<void> {
    if (++this.tries === 1) await Promise.reject(new Error('connect ECONNREFUSED'));
  }
}

@Phase(Phases.INFRASTRUCTURE, { retryFor: '30s' })
@Injectable()
class Broker {
  constructor(private readonly client: BrokerClient) {}

  async start() {
    await this.client.connect();
  }
}

@Module({ providers: [Broker, BrokerClient] })
export class BrokerModule {}
