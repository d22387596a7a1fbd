import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { HttpAdapterHost, NestFactory } from '@nestjs/core';
import {
  type LifecycleContext,
  OrderedLifecycleModule,
  Phase,
  Phases,
} from 'nestjs-ordered-lifecycle';
import { serve } from './serve.js';

@Phase(Phases.HTTP, { afterListen: true, retryFor: '30s' })
@Injectable()
class ServiceRegistration {
  private readonly entry = `${process.env.REGISTRY_URL}/services/orders-${process.pid}`;

  constructor(private readonly host: HttpAdapterHost) {}

  // The port is open, so the registry can check the app's health at once.
  async start({ signal }: LifecycleContext) {
    const server = this.host.httpAdapter.getHttpServer() as Server;
    const { address, port } = server.address() as AddressInfo;
    await this.send('PUT', signal, { health: `http://${address}:${port}/health` });
  }

  // The app still serves, and goes on during preStopDelay, while its clients learn that it has left.
  async stop({ signal }: LifecycleContext) {
    await this.send('DELETE', signal);
  }

  private async send(method: string, signal: AbortSignal, body?: object) {
    const response = await fetch(this.entry, { method, signal, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`The registry answered ${response.status}.`);
  }
}

@Controller('health')
class HealthController {
  @Get()
  check() {
    return 'ok';
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ preStopDelay: process.env.PRE_STOP_DELAY ?? '5s' })],
  controllers: [HealthController],
  providers: [ServiceRegistration],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
