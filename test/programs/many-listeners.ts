// Closes an app while 200,000 event listeners are in flight.
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';

let finished = 0;

@Injectable()
class Listener {
  @OnEvent('work')
  async work() {
    await sleep(500);
    finished++;
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot(), EventEmitterModule.forRoot()],
  providers: [Listener],
})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule);
const events = app.get(EventEmitter2);
for (let count = 0; count < 200_000; count++) events.emit('work');
await app.close();
console.log(`finished ${finished}`);
