import { expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';
import { bootAudited, findingsAtClose, findingsOf } from '../support/audit.js';
import { never, settle, sleep } from '../support/time.js';

const imports = () => [EventEmitterModule.forRoot()];

it('a listener that hears of the stop of a component which it injects is no finding', async () => {
  @Phase(Phases.INFRASTRUCTURE)
  class Db {
    constructor(private readonly events: EventEmitter2) {}
    stop() {
      void this.events.emitAsync('db.stopped');
    }
    async describe() {}
  }
  @Injectable()
  class Alerts {
    heard = 0;
    constructor(private readonly db: Db) {}
    @OnEvent('db.stopped')
    async onStopped() {
      await settle();
      await this.db.describe();
      this.heard++;
    }
  }
  const app = await bootAudited({ imports: imports(), providers: [Db, Alerts] });
  expect([await findingsAtClose(app), app.get(Alerts).heard]).toEqual([[], 1]);
});

it("a heartbeat's listener is no finding, although one call is always running", async () => {
  @Injectable()
  class Monitor {
    beats = 0;
    @OnEvent('beat')
    async onBeat() {
      this.beats++;
      await sleep(20);
    }
    onApplicationShutdown() {
      return sleep(10);
    }
  }
  const app = await bootAudited({ imports: imports(), providers: [Monitor] });
  const timer = setInterval(() => void app.get(EventEmitter2).emitAsync('beat'), 2);
  const findings = await findingsAtClose(app).finally(() => clearInterval(timer));
  expect(findings).toEqual([]);
  expect(app.get(Monitor).beats).toBeGreaterThan(0);
});

it('work that a listener leaves behind is one, and so is a listener that the shutdown has given up', async () => {
  @Injectable()
  class Mailer {
    @OnEvent('order')
    async onOrder() {
      void this.send();
    }
    @OnEvent('order')
    stuck() {
      return never();
    }
    send() {
      return never();
    }
  }
  const app = await bootAudited({
    imports: imports(),
    providers: [Mailer],
    options: { timeoutPerShutdownPhase: 5 },
  });
  app.get(EventEmitter2).emit('order');
  await app.close();
  expect(findingsOf(app)).toEqual([
    'unfinished Mailer#send x1 by Mailer#onOrder',
    'unfinished Mailer#stuck x1',
  ]);
});
