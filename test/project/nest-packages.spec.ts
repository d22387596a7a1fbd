// What docs/entrances.md says of Nest's own packages when no component manages them.
import { expect, it } from '@jest/globals';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, ScheduleModule } from '@nestjs/schedule';
import { Phases } from 'nestjs-ordered-lifecycle';
import { boot, compile } from '../support/apps.js';
import { Journal } from '../support/components.js';
import { advance, sleep, useFakeTimers } from '../support/time.js';

it('a plain cron job starts only while the infrastructure is up', async () => {
  useFakeTimers();
  const journal = new Journal();
  class Ticker {
    @Cron('* * * * * *')
    tick() {
      journal.calls.push('tick');
    }
  }
  const Db = journal.component('Db', Phases.INFRASTRUCTURE, {
    start: () => sleep(3000).then(() => journal.calls.push('up')),
    stop: () => sleep(3000),
  });
  const app = await compile({ imports: [ScheduleModule.forRoot()], providers: [Ticker, Db] });
  await Promise.all([app.init(), advance(6000)]);
  await Promise.all([app.close(), advance(6000)]);
  expect(journal.calls.join()).toMatch(/^start Db,up(,tick)+,stop Db$/);
});

it('an event is heard from phase 0 on, and lost in a lower phase', async () => {
  const heard: number[] = [];
  class Listener {
    @OnEvent('started')
    hear(phase: number) {
      heard.push(phase);
    }
  }
  const emitters = [-1, 0].map((phase) =>
    new Journal().component(`Emitter${phase}`, phase, {
      inject: [EventEmitter2],
      methods: {
        start(this: any) {
          this.injected[0].emit('started', phase);
        },
      },
    }),
  );
  await boot({ imports: [EventEmitterModule.forRoot()], providers: [Listener, ...emitters] });
  expect(heard).toEqual([0]);
});
