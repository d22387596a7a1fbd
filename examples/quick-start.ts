import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  CollectionOrder,
  OrderedCollection,
  OrderedLifecycleModule,
  Phase,
  Phases,
  runApplication,
} from 'nestjs-ordered-lifecycle';

@Phase(Phases.INFRASTRUCTURE) // Starts before all work, and stops after it.
@Injectable()
class Database {
  async start() {}
  async stop() {}
}

@CollectionOrder('handlers', 1) // A member can be in any module.
@Injectable()
class Validate {}

@CollectionOrder('handlers', 2)
@Injectable()
class Save {}

@Phase(Phases.WORKERS)
@Injectable()
class Mailer {
  constructor(@OrderedCollection('handlers') private readonly handlers: readonly object[]) {}

  start() {
    console.log(this.handlers); // [ Validate {}, Save {} ], and the database is up.
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot()],
  providers: [Mailer, Save, Validate, Database],
})
class AppModule {}

runApplication(async () => {
  const app = await NestFactory.create(AppModule);
  await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
});
