import { describe, expect, it } from '@jest/globals';
import { Controller, Injectable, Scope } from '@nestjs/common';
import {
  Background,
  formatPlan,
  type LifecycleContext,
  Phase,
  Phases,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { Observable, throwError } from 'rxjs';
import { boot, compile, expectError } from '../../support/apps.js';
import { Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, gate, never, settle, sleep, useFakeTimers, watch } from '../../support/time.js';

const aborted = (signal: AbortSignal) =>
  new Promise((resolve) => signal.addEventListener('abort', resolve));

function relayOf(
  journal: Journal,
  body: (context: LifecycleContext) => unknown = ({ signal }) => aborted(signal),
  restart?: boolean,
) {
  class Relay {
    start() {
      journal.calls.push('start');
    }
    @Background({ restart })
    async relay(context: LifecycleContext) {
      journal.calls.push(`run for ${context.reason}`);
      await body(context);
      journal.calls.push('returned');
    }
    stop() {
      journal.calls.push('stop');
    }
  }
  return Relay;
}

const fail = () => Promise.reject(new Error('broken'));

it('runs after start, in Phases.WORKERS, and has returned before stop', async () => {
  const journal = new Journal();
  const app = await boot([
    relayOf(journal, ({ signal }) => aborted(signal).then(settle)),
    journal.component('Db', -1),
  ]);
  expect(app.processor.status()[0]).toMatchObject({ phase: Phases.WORKERS, state: 'running' });
  expect(formatPlan(app.processor.plan())).toContain(
    'Relay (RootTestModule): in the background: relay()',
  );
  await app.close();
  expect(journal.calls).toEqual([
    'start Db',
    'start',
    'run for boot',
    'returned',
    'stop',
    'stop Db',
  ]);
});

it('may be one of several, inherited, and on a controller; one that is only named like it is left alone', async () => {
  const calls: string[] = [];
  class Base {
    @Background()
    first() {
      calls.push('base');
    }
    @Background()
    second() {
      calls.push('second');
    }
  }
  @Phase(5)
  @Controller()
  class Routes extends Base {
    @Background()
    override first() {
      calls.push('first');
    }
  }
  class Namesake {
    first() {
      calls.push('namesake');
    }
  }
  const { processor } = await boot({ controllers: [Routes], providers: [Namesake] });
  await settle();
  expect([calls, processor.isRunning(), processor.status()]).toMatchObject([
    ['first', 'second'],
    true,
    [{ phase: 5, state: 'running' }],
  ]);
});

it('runs on what a factory, provideLifecycle() or register() supplies', async () => {
  const journal = new Journal();
  const [Made, Enrolled, Registered] = [1, 2, 3].map(() => relayOf(journal));
  const app = await boot([
    { provide: 'made', useFactory: () => new Made() },
    Enrolled,
    provideLifecycle(Enrolled, {}),
  ]);
  app.processor.register(Object.assign(new Registered(), { name: 'registered' }));
  await app.processor.start();
  expect(journal.calls.filter((call) => call.startsWith('run'))).toEqual([
    'run for boot',
    'run for boot',
    'run for start',
  ]);
});

it('is ended by a pause, a checkpoint and a rollback, and runs again where its component does', async () => {
  const journal = new Journal();
  const { processor } = await boot([
    relayOf(journal),
    journal.component('Late', 2000, { autoStartup: false, start: fail }),
  ]);
  journal.take();
  await processor.pause();
  await processor.resume();
  expect(journal.take()).toEqual(['returned', 'stop', 'start', 'run for resume']);
  await processor.checkpoint(() => journal.calls.push('take'));
  expect(journal.take()).toEqual(['returned', 'stop', 'take', 'start', 'run for checkpoint']);
  await processor.stop();
  journal.take();
  await expectError(processor.start(), 'START_FAILED');
  expect(journal.take()).toEqual(['start', 'run for start', 'start Late', 'returned', 'stop']);
});

it("follows its component, whatever that one's isRunning() says", async () => {
  const journal = new Journal();
  let isRunning = true;
  class Connected extends relayOf(journal) {
    isRunning = () => isRunning;
  }
  const app = await boot([Connected]);
  isRunning = false;
  await app.close();
  expect(journal.calls).toEqual(['run for boot', 'returned']);
});

it('may return an Observable, which the stop unsubscribes from', async () => {
  const calls: string[] = [];
  class Feed {
    @Background()
    follow() {
      return new Observable(() => () => calls.push('unsubscribed'));
    }
    stop() {
      return throwError(() => new Error(calls.join()));
    }
  }
  const { processor } = await boot([Feed]);
  expect([await processor.stop(), log.errors]).toMatchObject([
    { failed: ['Feed'] },
    [expect.stringContaining('unsubscribed')],
  ]);
});

describe('that throws', () => {
  it('runs again after 1 s, doubling up to 30 s, with readiness up; a stop does not wait for that', async () => {
    useFakeTimers();
    const times: number[] = [];
    const app = await boot([relayOf(new Journal(), () => (times.push(Date.now()), fail()))]);
    await advance(91_000);
    expect(times.slice(1).map((time, index) => (time - times[index]) / 1000)).toEqual([
      1, 2, 4, 8, 16, 30, 30,
    ]);
    expect([app.processor.isRunning(), log.errors[0]]).toEqual([
      true,
      'The background method Relay.relay() (RootTestModule) failed: broken. It runs again in 1 s',
    ]);
    await app.close();
    await advance(60_000);
    expect(times).toHaveLength(8);
  });

  it('waits 1 s again after a long healthy run', async () => {
    useFakeTimers();
    const lengths = [0, 0, 60_000];
    await boot([
      relayOf(new Journal(), () =>
        lengths.length > 0 ? sleep(lengths.shift()!).then(fail) : undefined,
      ),
    ]);
    await advance(70_000);
    expect(log.errors.map((line) => line.split(' in ').at(-1))).toEqual(['1 s', '2 s', '1 s']);
  });

  it('with restart: false fails its component until start(), which runs only that method again', async () => {
    const journal = new Journal();
    const bodies = [fail, () => undefined];
    const { processor } = await boot([relayOf(journal, () => bodies.shift()!(), false)]);
    await settle();
    expect([processor.isRunning(), processor.status()]).toMatchObject([
      false,
      [{ state: 'failed', error: { message: 'broken' } }],
    ]);
    await processor.start().then(settle);
    expect([processor.isRunning(), journal.calls]).toEqual([
      true,
      ['start', 'run for boot', 'run for start', 'returned'],
    ]);
  });

  it.each([
    [(signal: AbortSignal) => signal.reason, []],
    [(signal: AbortSignal) => new Error('wrapped', { cause: signal.reason }), []],
    [() => 'late', [expect.stringContaining('failed to stop in phase 1000 (WORKERS, stop): late')]],
  ])('after its abort fails the stop, unless that is an AbortError', async (errorOf, errors) => {
    const app = await boot([
      relayOf(new Journal(), ({ signal }) =>
        aborted(signal).then(() => Promise.reject(errorOf(signal))),
      ),
    ]);
    expect([await app.processor.stop(), log.errors]).toMatchObject([
      errors.length > 0 ? { failed: ['Relay'] } : { stopped: ['Relay'] },
      errors,
    ]);
  });
});

it('that ignores its signal is named at the timeout, and stop is called all the same, once', async () => {
  useFakeTimers();
  const [journal, late] = [new Journal(), gate()];
  const app = await boot([relayOf(journal, () => late.opened), journal.component('Db', -1)]);
  journal.take();
  await Promise.all([app.close(), advance(10_000)]);
  late.open();
  await settle();
  expect(log.warnings).toContainEqual(
    expect.stringContaining('background method to return: Relay.relay() (RootTestModule)'),
  );
  expect(journal.calls).toEqual(['stop', 'stop Db', 'returned']);
});

it('gets its abort and its stop also when shutdownTimeout is up', async () => {
  const journal = new Journal();
  const app = await boot({
    options: { shutdownTimeout: 10 },
    providers: [relayOf(journal), journal.component('Stuck', 2000, { stop: never })],
  });
  await app.close();
  expect(journal.calls.slice(-2).sort()).toEqual(['returned', 'stop']);
});

it('is not run on a test double', async () => {
  const journal = new Journal();
  const Relay = relayOf(journal);
  const double = { relay: () => journal.calls.push('double') };
  const app = await boot({
    providers: [Relay],
    override: (builder) => builder.overrideProvider(Relay).useValue(double),
  });
  expect([journal.calls, app.processor.status()]).toEqual([[], []]);
});

it('is what the line about a long start points to', async () => {
  useFakeTimers();
  watch((await compile([new Journal().component('Loop', 0, { start: () => sleep(6000) })])).init());
  await advance(5000);
  expect(log.warnings).toEqual([expect.stringMatching(/to start: Loop\. .*@Background\(\)/)]);
});

describe('is refused', () => {
  class Subject {}
  const method = { value() {} };
  it.each([
    ['a property', [Subject.prototype, 'loop'], 'Subject.loop', 'not as a property'],
    [
      'an accessor',
      [Subject.prototype, 'loop', { get() {} }],
      'Subject.loop',
      'only works on a method',
    ],
    ['a static method', [Subject, 'loop', method], 'Subject.loop', 'Make it an instance method'],
    ['a class', [Subject], 'on Subject:', 'Move it to the method'],
    ['start()', [Subject.prototype, 'start', method], 'Subject.start', 'another name'],
  ])('on %s', async (_, args, name, fix) => {
    await expectError(() => (Background() as any)(...args), 'INVALID_TARGET', name, fix);
  });

  it.each([{ restart: 'no' }, { retry: true }])('with the options %j', async (options: any) => {
    await expectError(
      () => Background(options)(Subject.prototype, 'loop', method),
      'INVALID_ARGUMENT',
      'restart',
    );
  });

  it.each([Scope.REQUEST, Scope.TRANSIENT])('in scope %s', async (scope) => {
    const Relay = relayOf(new Journal());
    Injectable({ scope })(Relay);
    await expectError(
      boot([Relay]),
      'INVALID_COMPONENT',
      'Relay (RootTestModule)',
      'move the @Background() method relay() to a singleton',
    );
  });
});
