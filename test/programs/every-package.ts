// One app with every package that has an integration. A test runs it as a minified bundle.
import { setTimeout as sleep } from 'node:timers/promises';
import { Global, Injectable, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TerminusModule } from '@nestjs/terminus';
import {
  LifecycleProcessor,
  OrderedLifecycleModule,
  Phase,
  Phases,
  runApplication,
} from 'nestjs-ordered-lifecycle';
import { Database, defineEntrance, serverOptions } from '../harness/entrance-modules.js';

/** By entrance. */
const ports: Record<string, number> = JSON.parse(process.argv[2]);

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
class SlowDatabase {
  private isOpen = false;
  async start() {
    await sleep(100);
    this.isOpen = true;
  }
  stop() {
    this.isOpen = false;
  }
  async work(id = 0) {
    const wasOpen = this.isOpen;
    await sleep(100);
    console.log(wasOpen && this.isOpen ? 'done' : 'stranded');
    return { id };
  }
}

@Global()
@Module({ providers: [{ provide: Database, useClass: SlowDatabase }], exports: [Database] })
class DatabaseModule {}

runApplication(async () => {
  const imports: ModuleMetadata['imports'] = [];
  const microservices = [];
  for (const [entrance, port] of Object.entries(ports)) {
    const place = { entrance, port, name: `${process.pid}-${entrance}` };
    const parts = await defineEntrance(place);
    imports.push({ module: class {}, ...parts });
    if (parts.controllers) microservices.push(serverOptions(place));
  }
  imports.push(DatabaseModule, TerminusModule.forRoot({ gracefulShutdownTimeoutMs: 50 }));
  imports.push(OrderedLifecycleModule.forRoot());

  const app = await NestFactory.create({ module: class {}, imports });
  microservices.forEach((options) => app.connectMicroservice(options));
  await app.listen(0, '127.0.0.1');
  const { entrances = [] } = app.get(LifecycleProcessor).plan();
  console.log(`entrances: ${JSON.stringify(entrances.map(({ name }) => name))}`);
});
