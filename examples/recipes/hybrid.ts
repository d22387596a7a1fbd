import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern, type NestMicroservice, Transport } from '@nestjs/microservices';
import { LifecycleProcessor, OrderedLifecycleModule, Phases } from 'nestjs-ordered-lifecycle';
import { Database } from './database.js';
import { serve } from './serve.js';

@Controller()
class Messages {
  constructor(private readonly database: Database) {}

  @MessagePattern('save')
  async save(row: string) {
    await this.database.write(row);
    return 'saved';
  }

  onApplicationShutdown() {
    console.log('last hook');
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot()],
  controllers: [Messages],
  providers: [Database],
})
class AppModule {}

const options = { host: '127.0.0.1', port: Number(process.env.TCP_PORT) };

const app = await NestFactory.create(AppModule);
const microservice = app.connectMicroservice({ transport: Transport.TCP, options });

// In place of app.startAllMicroservices().
app.get(LifecycleProcessor).register({
  name: 'TCP transport',
  phase: Phases.HTTP,
  pausable: false,
  start: () => microservice.listen(),
  stop: () => {
    // Or close() would call the shutdown hooks of all providers, here and now.
    (microservice as NestMicroservice).setIsTerminated(true);
    return microservice.close();
  },
});

await serve(app);
