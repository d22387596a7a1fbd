import { beforeEach, describe, expect, it } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import {
  type LifecycleComponent,
  LifecycleHealthIndicator,
  LifecycleProcessor,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, expectError, rejectionOf } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { gate, never, settle, watch } from '../../support/time.js';

let journal: Journal;

beforeEach(() => {
  journal = new Journal();
});

describe('isRunning()', () => {
  it('is true only from the end of the boot', async () => {
    const seen: boolean[] = [];
    const look = () => seen.push(app.processor.isRunning());
    const app: any = await compile([
      journal.component('A', -1, { start: look }),
      journal.component('B', 1, { start: look }),
    ]);
    look();
    await app.init();
    look();
    expect(seen).toEqual([false, false, false, true]);
  });

  it.each(['stop', 'pause', 'onClose'] as const)(
    'is false from the first moment of %s()',
    async (method) => {
      const app = await boot([journal.component('A', 0)]);
      const health = app.get(LifecycleHealthIndicator);
      expect(health.check('app')).toEqual({ app: { status: 'up' } });
      const reason = { stop: 'stopped', pause: 'paused', onClose: 'closing' }[method];
      const done = app.processor[method]();
      expect(health.check()).toEqual({ lifecycle: { status: 'down', reason } });
      await done;
      expect(app.processor.isRunning()).toBe(false);
      await app.processor.onRefresh();
      expect(app.processor.isRunning()).toBe(true);
    },
  );

  it('follows a component that dies, until start() revives it', async () => {
    let running = false;
    const { processor } = await boot([
      journal.component('A', 0, {
        start: () => (running = true),
        methods: { isRunning: () => running },
      }),
    ]);
    running = false;
    expect([processor.isRunning(), processor.status()[0].state]).toEqual([false, 'stopped']);
    await processor.start();
    expect(processor.isRunning()).toBe(true);
  });
});

it('operations run one at a time, in the order they were asked for', async () => {
  const stopped = gate();
  const { processor } = await boot([journal.component('A', 0, { stop: () => stopped.opened })]);
  const all = Promise.all([
    processor.stop(),
    processor.stop(),
    processor.start(),
    processor.start(),
  ]);
  await settle();
  expect(journal.take()).toEqual(['start A', 'stop A']);
  stopped.open();
  await all;
  expect([journal.take(), processor.isRunning()]).toEqual([['start A'], true]);
});

it('nothing starts once the app has closed', async () => {
  const app = await boot([journal.component('A', 0)]);
  await app.close();
  await expectError(app.processor.start(), 'START_CANCELLED', 'shutdown');
  await expectError(
    app.processor.checkpoint(() => journal.calls.push('take')),
    'START_CANCELLED',
  );
  expect(journal.calls).toEqual(['start A', 'stop A']);
});

describe('pause() and resume()', () => {
  it('spare what stays up and its dependencies, and restart exactly the rest', async () => {
    const [Db, Cache] = [journal.component('Db', -1), journal.component('Cache', -1)];
    const Repository = defineClass('Repository', { inject: [Db] });
    const Plain = journal.component('Plain', 'plain');
    const { processor } = await boot([
      Db,
      Cache,
      Plain,
      Repository,
      journal.component('Metrics', 1, { pausable: false, inject: [Repository] }),
      journal.component('Worker', 2, { inject: [Plain, Cache] }),
      journal.component('Idle', 3, { autoStartup: false, pausable: false, inject: [Cache] }),
      journal.component('Manual', 3, { autoStartup: false }),
    ]);
    journal.take();

    expect((await processor.pause()).stopped).toEqual(['Worker', 'Cache']);
    await processor.pause();
    await processor.resume();
    await processor.resume();
    expect(journal.calls).toEqual(['stop Worker', 'stop Cache', 'start Cache', 'start Worker']);
    expect([
      journal.contexts['stop Worker'].reason,
      journal.contexts['start Worker'].reason,
    ]).toEqual(['pause', 'resume']);
    expect(processor.isRunning()).toBe(true);
  });

  it('a stop in between leaves nothing to resume', async () => {
    const { processor } = await boot([journal.component('A', 0)]);
    await processor.pause();
    await processor.stop();
    await processor.resume();
    expect([journal.calls, processor.isRunning()]).toEqual([['start A', 'stop A'], false]);
  });
});

describe('checkpoint()', () => {
  const providers = () => [
    journal.component('A', 0, { pausable: false }),
    journal.component('B', 1),
    journal.component('Manual', 2, { autoStartup: false }),
  ];

  it('stops all that runs, awaits the function, restarts that set and gives its result', async () => {
    const { processor } = await boot(providers());
    journal.take();
    const result = await processor.checkpoint(async () => {
      await settle();
      journal.calls.push(`take, ready: ${processor.isRunning()}`);
      return 'snapshot';
    });
    expect(journal.calls).toEqual(['stop B', 'stop A', 'take, ready: false', 'start A', 'start B']);
    expect([result, processor.isRunning(), journal.contexts['start A'].reason]).toEqual([
      'snapshot',
      true,
      'checkpoint',
    ]);
  });

  it('restarts also if the function throws', async () => {
    const { processor } = await boot(providers());
    const error = new Error('disk full');
    expect(await rejectionOf(processor.checkpoint(() => Promise.reject(error)))).toBe(error);
    expect(processor.status().map(({ state }) => state)).toEqual(['running', 'running', 'idle']);
    expect(processor.isRunning()).toBe(true);
  });

  it('leaves a paused app paused', async () => {
    const { processor } = await boot(providers());
    await processor.pause();
    await processor.checkpoint(() => {});
    expect([processor.isRunning(), processor.status()[1].state]).toEqual([false, 'stopped']);
    await processor.resume();
    expect(processor.isRunning()).toBe(true);
  });

  it('does not hold up a close', async () => {
    const app = await boot(providers());
    const checkpoint = watch(app.processor.checkpoint(never));
    await settle();
    await app.close();
    expect([checkpoint.error.code, journal.calls.at(-1)]).toEqual(['START_CANCELLED', 'stop A']);
  });

  it('needs a function, and stops nothing without one', async () => {
    const { processor } = await boot(providers());
    await expectError(processor.checkpoint(undefined as never), 'INVALID_ARGUMENT', 'a function');
    expect(processor.isRunning()).toBe(true);
  });
});

describe('a subclass', () => {
  it('can inject, register, filter components, change phases and wrap the operations', async () => {
    @Injectable()
    class Custom extends LifecycleProcessor {
      constructor(@Inject('skipped') private readonly skipped: string) {
        super();
        this.register({ name: 'own', phase: -5, start: () => journal.calls.push('start own') });
      }
      override async onRefresh() {
        await super.onRefresh();
        journal.calls.push('refreshed');
      }
      protected override getLifecycleComponents() {
        return super.getLifecycleComponents().filter(({ name }) => name !== this.skipped);
      }
      protected override getPhase(component: LifecycleComponent) {
        return -super.getPhase(component);
      }
    }
    const Db = journal.component('Db', -9);
    const Skipped = journal.component('Skipped', 0, { inject: [Db] });
    const Config = defineModule('Config', {
      providers: [{ provide: 'skipped', useValue: 'Skipped' }],
      exports: ['skipped'],
    });
    const app = await boot({
      options: { processor: Custom },
      imports: [{ module: Config, global: true }],
      providers: [
        Db,
        Skipped,
        journal.component('One', 1, { inject: [Skipped] }),
        journal.component('Two', 2),
      ],
    });

    expect(journal.calls).toEqual(['start Two', 'start Db', 'start One', 'start own', 'refreshed']);
    expect(app.processor).toBeInstanceOf(Custom);
    expect(app.get(Custom)).toBe(app.processor);
  });

  it('cannot filter a running component out of its stop', async () => {
    class Forgetful extends LifecycleProcessor {
      protected override getLifecycleComponents() {
        return journal.calls.length > 0 ? [] : super.getLifecycleComponents();
      }
    }
    await (
      await boot({ options: { processor: Forgetful }, providers: [journal.component('A', 0)] })
    ).close();
    expect(journal.calls).toEqual(['start A', 'stop A']);
  });

  it('may leave out the boot and the shutdown', async () => {
    class Passive extends LifecycleProcessor {
      override async onRefresh() {}
      override async onClose() {}
    }
    await (
      await boot({ options: { processor: Passive }, providers: [journal.component('A', 0)] })
    ).close();
    expect(journal.calls).toEqual([]);
  });
});

it('a mock in place of the processor turns starting and stopping off', async () => {
  const app = await boot({
    providers: [journal.component('A', 0)],
    override: (builder) => builder.overrideProvider(LifecycleProcessor).useValue({}),
  });
  await app.close();
  expect(journal.calls).toEqual([]);
});

it('the processor explains that it cannot be used outside an app, or in a constructor', async () => {
  await expectError(() => new LifecycleProcessor().plan(), 'NOT_BUILT', 'forRoot()');
  const Hasty = defineClass('Hasty', {
    inject: [LifecycleProcessor],
    onConstruct: (processor) => processor.status(),
  });
  await expectError(boot([Hasty]), 'NOT_BUILT', 'onModuleInit');
});
