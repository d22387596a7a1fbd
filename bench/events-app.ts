import { Controller, Get, Injectable, type ModuleMetadata, Param } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';

const BURST = 100;

@Injectable()
class Listeners {
  heard = 0;

  @OnEvent('sync')
  hear(): void {
    this.heard++;
  }

  @OnEvent('async')
  hearAsync(): Promise<void> {
    this.heard++;
    return Promise.resolve();
  }
}

@Controller()
class Emitter {
  constructor(
    private readonly events: EventEmitter2,
    private readonly listeners: Listeners,
  ) {}

  /** One request emits so many events that its own cost does not count. */
  @Get('emit/:event/:count')
  async emit(@Param('event') event: string, @Param('count') count: string): Promise<void> {
    this.listeners.heard = 0;
    for (let emitted = 1; emitted <= Number(count); emitted++) {
      this.events.emit(event, emitted);
      if (emitted % BURST === 0) await Promise.resolve();
    }
    if (this.listeners.heard !== Number(count)) throw new Error('A listener was not called.');
  }
}

export const EVENTS: ModuleMetadata = {
  imports: [EventEmitterModule.forRoot()],
  controllers: [Emitter],
  providers: [Listeners],
};
