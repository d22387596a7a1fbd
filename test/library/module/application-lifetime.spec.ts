import { once } from 'node:events';
import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Scope } from '@nestjs/common';
import { ApplicationLifetime } from 'nestjs-ordered-lifecycle';
import { onCleanup } from '../../support/cleanup.js';
import { boot, expectError } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { Scene } from '../../support/entrances.js';
import { listen } from '../../support/http.js';
import { log } from '../../support/log.js';
import { advance, gate, never, settle, sleep, useFakeTimers } from '../../support/time.js';

describe('stopping', () => {
  it('aborts when preStopDelay is over, for any number of listeners, and so ends a long poll', async () => {
    const entered = gate();
    const warned = jest.spyOn(process, 'emitWarning');
    @Controller({ scope: Scope.REQUEST })
    class Routes {
      constructor(private readonly lifetime: ApplicationLifetime) {}
      @Get()
      async poll() {
        entered.open();
        await Promise.all(Array.from({ length: 50 }, () => once(this.lifetime.stopping, 'abort')));
        return 'nothing new';
      }
    }
    const web = await listen({ options: { preStopDelay: 100 }, controllers: [Routes] });
    const { stopping } = web.app.get(ApplicationLifetime);
    const answer = web.get('/');
    await entered.opened;
    await web.processor.stop();
    const closed = web.app.close();
    await settle();
    expect(stopping.aborted).toBe(false);
    await closed;
    expect([(await answer).body, log.warnings, warned.mock.calls]).toEqual(['nothing new', [], []]);
  });
});

describe('track()', () => {
  async function start(
    providers: (scene: Scene, track: (name: string) => void) => any[] = () => [],
  ) {
    useFakeTimers();
    const scene = new Scene();
    const track = (name: string) =>
      lifetime.track(
        sleep(100).then(() => scene.calls.push(name)),
        name,
      );
    const app = await boot([scene.Db, ...providers(scene, track)]);
    const lifetime: ApplicationLifetime = app.get(ApplicationLifetime);
    const close = async () => {
      let isClosed = false;
      void app.close().then(() => (isClosed = true));
      while (!isClosed) await advance(50).then(settle);
      return scene.calls.slice(1);
    };
    return { lifetime, track, close };
  }

  it('is waited for before onModuleDestroy, with what it tracks in turn', async () => {
    const { lifetime, track, close } = await start((scene) => [
      defineClass('Prisma', { methods: { onModuleDestroy: () => scene.calls.push('disconnect') } }),
    ]);
    lifetime.track(sleep(100).then(() => track('second')));
    expect(await close()).toEqual(['second', 'disconnect', 'stop Db']);
  });

  it('is waited for when a stop or a last hook calls it', async () => {
    const { close } = await start((scene, track) => [
      ...[1000, 0, -2000].map((phase) =>
        scene.component(`C${phase}`, phase, {
          methods: { start: undefined, stop: () => track(`from ${phase}`) },
        }),
      ),
      defineClass('Hook', { methods: { onApplicationShutdown: () => track('from the hook') } }),
    ]);
    expect([await close(), log.warnings]).toEqual([
      ['from 1000', 'from 0', 'stop Db', 'from -2000', 'from the hook'],
      [],
    ]);
  });

  it('warns after the app has closed', async () => {
    const { track, close } = await start();
    await close();
    track('mail\n');
    expect(log.warnings).toEqual([
      expect.stringContaining('got "mail\\n" after the app had closed'),
    ]);
  });

  it('logs a rejection, and names what outlasts the timeout, once', async () => {
    const { lifetime, close } = await start();
    lifetime.track(Promise.reject(new Error('bounced')), 'mail');
    lifetime.track(never(), 'export');
    expect(await close()).toEqual(['stop Db']);
    expect(log.errors).toEqual(['Work in flight failed: mail: bounced']);
    expect(log.warnings.filter((line) => line.startsWith('Timed out'))).toEqual([
      'Timed out after 10 s waiting for work in flight: export. That work is lost. To give it more time, set shutdownTimeout.',
    ]);
  });

  it('refuses what is no promise, and a name that is no text', async () => {
    const { lifetime } = await start();
    await expectError(
      () => lifetime.track((async () => {}) as never),
      'INVALID_ARGUMENT',
      'track()',
      'a promise',
    );
    await expectError(
      () => lifetime.track(Promise.resolve(), 5 as never),
      'INVALID_ARGUMENT',
      'the name',
    );
  });
});

it('a rollback waits for the work that its last stop has tracked', async () => {
  const calls: string[] = [];
  const journal = new Journal();
  const Db = journal.component('Db', -1, {
    inject: [ApplicationLifetime],
    methods: {
      stop(this: any) {
        this.injected[0].track(
          settle()
            .then(settle)
            .then(() => calls.push('flushed')),
        );
      },
    },
  });
  const Worker = journal.component('Worker', 1, { start: () => Promise.reject(new Error('no')) });
  await expectError(boot([Db, Worker]), 'START_FAILED');
  expect(calls).toEqual(['flushed']);
});

describe('shutdown() without runApplication()', () => {
  it.each([undefined, 3])(
    'returns at once, closes the app, and sets the exit code %s',
    async (code) => {
      const [journal, closed] = [new Journal(), gate()];
      const before = process.exitCode;
      onCleanup(() => (process.exitCode = before));
      const Last = { provide: 'last', useValue: { onApplicationShutdown: closed.open } };
      const app = await boot([journal.component('Db', -1), Last]);
      expect([app.get(ApplicationLifetime).shutdown(code), journal.take()]).toEqual([
        undefined,
        ['start Db'],
      ]);
      await closed.opened;
      expect([journal.calls, process.exitCode]).toEqual([['stop Db'], code ?? before]);
    },
  );

  it.each([-1, 256, 1.5, '1'])('refuses the code %j', async (code: any) => {
    const lifetime = (await boot([])).get(ApplicationLifetime);
    await expectError(() => lifetime.shutdown(code), 'INVALID_ARGUMENT', 'from 0 to 255');
  });
});
