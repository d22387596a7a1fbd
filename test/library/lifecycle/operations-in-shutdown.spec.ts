// A request that uses the processor, or loads a module, while the shutdown is waiting for that request.
import { expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { type LifecycleContext, LifecycleProcessor, Phases } from 'nestjs-ordered-lifecycle';
import { defineModule } from '../../support/apps.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { listen } from '../../support/http.js';
import { log } from '../../support/log.js';
import { letPortClose, pass, timeOf, useFakeTimers } from '../../support/time.js';

/** The one route answers with what `work` gives, or with the code of its error. */
async function serve(providers: any[], work: (routes: any) => Promise<unknown>) {
  @Controller()
  class Routes {
    constructor(
      readonly processor: LifecycleProcessor,
      readonly loader: LazyModuleLoader,
    ) {}
    @Get()
    route() {
      return work(this).then(
        () => 'done',
        ({ code }) => code,
      );
    }
  }
  const web = await listen({ controllers: [Routes], providers });
  return { ...web, ask: () => web.get('/', { agent: false }).then(({ body }) => body) };
}

it.each([
  ['pause', 'done'],
  ['stop', 'done'],
  ['resume', 'START_CANCELLED'],
  ['start', 'START_CANCELLED'],
  ['checkpoint', 'START_CANCELLED'],
])('%s() ends at once, and leaves the stops to the shutdown', async (operation, expected) => {
  const scene = new Scene();
  const { app, ask } = await serve([scene.Db], async ({ processor }) => {
    await scene.work();
    await processor[operation](() => {}).finally(() => scene.calls.push('ended'));
  });
  const answer = ask();
  await scene.entered.opened;
  const { closed } = await beginClose(app, 'HTTP server');
  scene.released.open();
  await closed;
  expect([await answer, scene.calls.slice(-2)]).toEqual([expected, ['ended', 'stop Db']]);
});

it('what a cancelled resume() has started stays up for the requests', async () => {
  const scene = new Scene();
  let isSlow = false;
  const start = ({ signal }: LifecycleContext) =>
    isSlow && new Promise((_, reject) => signal.addEventListener('abort', reject));
  const Worker = scene.component('Worker', Phases.WORKERS, { start });
  const { app, ask, processor } = await serve([scene.Db, Worker], () => scene.work());
  await processor.pause();
  isSlow = true;
  const resumed = processor.resume().catch(({ code }) => code);
  const answer = ask();
  await scene.entered.opened;
  scene.take();
  const { closed } = await beginClose(app, 'HTTP server');
  scene.released.open();
  await closed;
  expect([await resumed, await answer, scene.calls]).toEqual([
    'START_CANCELLED',
    'done',
    ['end work', 'stop Db'],
  ]);
});

it.each([
  ['finishes', 'done'],
  ['hangs', 'START_CANCELLED'],
])('the start of a lazy load that %s gets 10 s', async (what, expected) => {
  const scene = new Scene();
  const start = ({ signal }: LifecycleContext) =>
    new Promise((resolve, reject) => {
      signal.addEventListener('abort', reject);
      void scene.work().then(resolve);
    });
  const Lazy = defineModule('Lazy', { providers: [scene.component('Pdf', 0, { start })] });
  const { app, ask } = await serve([], ({ loader }) => loader.load(() => Lazy));
  const answer = ask();
  await scene.entered.opened;
  useFakeTimers();
  const closed = app.close();
  await letPortClose();
  if (what === 'finishes') scene.released.open();
  const seconds = Math.floor((await timeOf(closed)) / 5000) * 5;
  expect([await answer, seconds, scene.calls.includes('stop Pdf')]).toEqual(
    what === 'finishes' ? [expected, 0, true] : [expected, 10, false],
  );
});

it('a request of 12 s keeps the components that it has loaded', async () => {
  const scene = new Scene();
  const Lazy = defineModule('Lazy', { providers: [scene.component('Pdf', 0)] });
  const { app, ask } = await serve([], ({ loader }) =>
    loader.load(() => Lazy).then(() => scene.work()),
  );
  const answer = ask();
  await scene.entered.opened;
  useFakeTimers();
  const closed = app.close();
  await pass(12_000);
  scene.released.open();
  await timeOf(closed);
  expect([await answer, scene.calls.slice(-2)]).toEqual(['done', ['end work', 'stop Pdf']]);
});

it('a repeated load during the shutdown gets no warning', async () => {
  const scene = new Scene();
  const Lazy = defineModule('Lazy', { providers: [scene.component('Pdf', 0)] });
  const { app, ask } = await serve([], async ({ loader }) => {
    await loader.load(() => Lazy);
    await scene.work().then(() => loader.load(() => Lazy));
  });
  const answer = ask();
  await scene.entered.opened;
  const { closed } = await beginClose(app, 'HTTP server');
  scene.released.open();
  await closed;
  expect([await answer, log.warnings]).toEqual(['done', []]);
});

it('a load during the shutdown names the components that do not start', async () => {
  const scene = new Scene();
  const Lazy = defineModule('Lazy', { providers: [scene.component('Pdf', 0)] });
  const { app, ask } = await serve([], ({ loader }) =>
    scene.work().then(() => loader.load(() => Lazy)),
  );
  const answer = ask();
  await scene.entered.opened;
  const { closed } = await beginClose(app, 'HTTP server');
  scene.released.open();
  await closed;
  expect([await answer, log.warnings]).toEqual([
    'done',
    [expect.stringContaining('do not start: Pdf (Lazy)')],
  ]);
});
