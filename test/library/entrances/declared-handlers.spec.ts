// The handlers of provideEntrance() that are not simply called and awaited, and calls that come too late.
import { expect, it } from '@jest/globals';
import { Inject, Injectable, SetMetadata } from '@nestjs/common';
import { Phases, provideEntrance } from 'nestjs-ordered-lifecycle';
import { defer, lastValueFrom } from 'rxjs';
import { boot } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { log } from '../../support/log.js';
import { letPortClose, sleep, timeOf, useFakeTimers } from '../../support/time.js';

const Handles = () => SetMetadata('handler', true);
const entranceOf = (token: any) =>
  provideEntrance(token, { handlers: 'handler', close() {}, name: 'Bus' });
const IN_ORDER = ['start Db', 'begin work', 'end work', 'stop Db'];

async function closeUnderWork(app: any, scene: Scene) {
  await scene.entered.opened;
  const { closed } = await beginClose(app, 'Bus');
  await letPortClose().then(letPortClose);
  scene.released.open();
  await closed;
  return scene.calls;
}

it.each(['at once', 'from a promise'])(
  'an Observable that comes %s is waited for while it is subscribed',
  async (how) => {
    const scene = new Scene();
    class Orders {
      @Handles()
      handle() {
        const work = defer(() => scene.work());
        return how === 'at once' ? work : Promise.resolve(work);
      }
    }
    const Bus = defineClass('Bus');
    const app = await boot([scene.Db, Orders, Bus, entranceOf(Bus)]);
    // Nobody subscribes to the first, so nothing runs and nothing is waited for.
    await app.get(Orders).handle();
    const answer = lastValueFrom((await app.get(Orders).handle()).pipe((same) => same));
    expect([await closeUnderWork(app, scene), await answer, log.warnings]).toEqual([
      IN_ORDER,
      'work',
      [],
    ]);
  },
);

it.each(['the package', 'its own class'])(
  'a handler that %s binds in a constructor is waited for',
  async (who) => {
    const scene = new Scene();
    class Orders {
      constructor() {
        if (who === 'its own class') this.handle = this.handle.bind(this);
      }

      @Handles()
      handle() {
        return scene.work();
      }
    }
    @Injectable()
    class Bus {
      deliver: () => unknown;
      constructor(@Inject(Orders) orders: Orders) {
        this.deliver = orders.handle.bind(orders);
      }
    }
    const app = await boot([Orders, Bus, scene.Db, entranceOf(Bus)]);
    app.get(Bus).deliver();
    expect([await closeUnderWork(app, scene), log.warnings]).toEqual([IN_ORDER, []]);
  },
);

it('the boot names a handler that the package may have taken before the library could see it', async () => {
  class Orders {
    @Handles()
    handle() {}
  }
  const Bus = defineClass('Bus', { inject: ['orders'] });
  await boot([{ provide: 'orders', useFactory: () => new Orders() }, Bus, entranceOf(Bus)]);
  expect(log.warnings).toEqual([
    expect.stringMatching(/orders\.handle .*does not wait for it.*useClass/),
  ]);
});

it('a close that waits 15 s for its jobs is waited for, with the database up', async () => {
  useFakeTimers();
  const scene = new Scene();

  class Orders {
    @Handles()
    handle() {
      return sleep(15_000).then(() => scene.calls.push('job done'));
    }
  }
  const Bus = defineClass('Bus');
  const app = await boot([
    scene.Db,
    Orders,
    Bus,
    provideEntrance(Bus, { handlers: 'handler', close: () => job }),
  ]);
  const job: Promise<unknown> = app.get(Orders).handle();
  await timeOf(app.close());
  expect([scene.calls, log.losses]).toEqual([['start Db', 'job done', 'stop Db'], []]);
});

it.each([
  [Phases.WORKERS, 1],
  // The stop of such a component may be what ends the requests.
  [Phases.HTTP, 0],
])(
  'calls after the stop of an injected component in phase %i give %i lines about a loss',
  async (phase, lines) => {
    const scene = new Scene();
    const Cache = scene.component('Cache', phase);
    @Injectable()
    class Orders {
      constructor(@Inject(Cache) readonly cache: unknown) {}

      @Handles()
      handle() {}
    }
    const Bus = defineClass('Bus');
    const Late = scene.component('Late', -1, { stop: () => app.get(Orders).handle() });
    const app = await boot([Cache, Late, Orders, Bus, entranceOf(Bus)]);
    await app.close();
    expect(log.losses).toEqual(
      Array(lines).fill(expect.stringMatching(/of Bus ran after Cache .*: Orders\.handle\. /)),
    );
  },
);

it('a call during a pause gets one warning, and is no loss', async () => {
  const { Db } = new Scene();
  @Injectable()
  class Orders {
    constructor(@Inject(Db) readonly db: unknown) {}

    @Handles()
    handle() {}
  }
  const Bus = defineClass('Bus');
  const app = await boot([Db, Orders, Bus, entranceOf(Bus)]);
  await app.processor.pause();
  for (let call = 0; call < 3; call++) app.get(Orders).handle();
  await app.close();
  expect(log.warnings).toEqual([
    expect.stringMatching(/^Orders\.handle runs while Db .* is stopped/),
  ]);
});
