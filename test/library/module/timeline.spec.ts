import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import {
  formatTimeline,
  LifecycleProcessor,
  OrderedLifecycleModule,
  type TimelineSpan,
} from 'nestjs-ordered-lifecycle';
import {
  boot,
  compile,
  defineModule,
  expectError,
  loadLazily,
  rejectionOf,
} from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass, Journal } from '../../support/components.js';
import { listen } from '../../support/http.js';
import { log } from '../../support/log.js';
import { advance, settle, sleep, useFakeTimers } from '../../support/time.js';

const factory = (provide: string, time: number, inject: string[] = []) => ({
  provide,
  inject,
  useFactory: () => sleep(time),
});
const takes = (start: number, stop: number) => ({
  start: () => sleep(start),
  stop: () => sleep(stop),
});
const block = (time: number) => jest.advanceTimersByTime(time);
const rowsOf = (spans: TimelineSpan[]) =>
  spans
    .filter(({ duration }) => duration > 0)
    .map((s) => `${s.kind} ${s.name} ${s.start}+${s.duration}${s.critical ? '!' : ''}`);

function folder() {
  const path = mkdtempSync(join(tmpdir(), 'timeline-'));
  onCleanup(() => rmSync(path, { recursive: true }));
  return path;
}

async function inFakeTime<T>(work: Promise<T>) {
  await settle().then(() => advance(2000));
  return work;
}

it('each span has its own time, and the critical ones are those that decided the end', async () => {
  useFakeTimers();
  const journal = new Journal();
  const methods = { onModuleInit: () => sleep(40), onModuleDestroy: () => sleep(30) };
  const providers = [
    factory('secrets', 100),
    factory('beside', 250),
    factory('pool', 200, ['secrets']),
    defineClass('Cache', { methods }),
    journal.component('Db', -1, takes(300, 20)),
    journal.component('Quick', -1, takes(100, 10)),
    journal.component('Worker', 1000, takes(50, 70)),
  ];
  const app = await inFakeTime(boot({ options: { timeline: true }, providers }));
  await inFakeTime(app.close());
  expect(rowsOf(app.processor.timeline().spans)).toEqual([
    'construction secrets 0+100!',
    'construction beside 0+250',
    'construction pool 100+200!',
    'onModuleInit Cache 300+40!',
    'start Db 340+300!',
    'start Quick 340+100',
    'start Worker 640+50!',
    'stop Worker 2000+70!',
    'onModuleDestroy Cache 2070+30!',
    'stop Db 2100+20!',
    'stop Quick 2100+10',
  ]);
  const text = formatTimeline(app.processor.timeline(), 'text');
  expect(text).toMatch(
    /^Boot: 690 ms, 43% of it in start of Db \(RootTestModule\)\n {2}Critical chain\n +100 ms \|█+ +\| construction +secrets/,
  );
  expect(text).toMatch(
    /Slowest beside it\n +250 ms \|░+ +\| construction +beside.*\nShutdown: 120 ms/s,
  );
});

it('providers with the same name and module name get a number, the same in each of their spans', async () => {
  useFakeTimers();
  const feature = (time: number) => {
    const methods = { onModuleInit: () => sleep(time) };
    const name = 'AConnectionPoolWithAVeryLongNameThatFillsTheRow';
    const Client = new Journal().component('Client', 0, takes(time, 0));
    return defineModule('Feature', { providers: [defineClass(name, { methods }), Client] });
  };
  const other = defineModule('Other', {
    providers: [new Journal().component('Client', 0, takes(5, 0))],
  });
  const imports = [feature(100), feature(200), other];
  const { processor } = await inFakeTime(boot({ options: { timeline: true }, imports }));

  const { spans } = processor.timeline();
  const namesOf = (kind: string) =>
    spans
      .filter((span) => span.kind === kind && span.duration > 0)
      .map(({ name, duration }) => `${name.replace(/^AConn\w+/, 'Pool')} ${duration}`);
  expect(namesOf('onModuleInit')).toEqual(['Pool #1 100', 'Pool #2 200']);
  expect(namesOf('start')).toEqual(['Client #1 100', 'Client #2 200', 'Client 5']);
  expect(formatTimeline({ spans })).toMatch(
    /FillsTheRow #1 \(Feature\)\n.*FillsTheRow #2 \(Feature\)\n/,
  );
});

it('shows the time before the recording began, and the sum', async () => {
  useFakeTimers();
  block(32_000);
  const providers = [new Journal().component('Db', 0, takes(1500, 0))];
  const { processor } = await inFakeTime(boot({ options: { timeline: true }, providers }));

  const timeline = processor.timeline();
  expect(timeline.timeBeforeRecording).toBe(32_000);
  for (const format of ['text', 'svg'] as const) {
    expect(formatTimeline(timeline, format)).toMatch(
      /Boot: 1\.5 s.*Before that, 32 s since the process began, .*loading the code\. Together: 33\.5 s/s,
    );
  }
  expect(JSON.parse(formatTimeline(timeline, 'trace')).otherData).toEqual({
    timeBeforeRecording: 32_000,
  });
});

it('a call that blocks is not charged to the async ones beside it', async () => {
  useFakeTimers();
  const hooked = (name: string, onModuleInit: () => unknown) =>
    defineClass(name, { methods: { onModuleInit } });
  const providers = [
    { provide: 'instant', useFactory: async () => 1 },
    defineClass('Heavy', { onConstruct: () => block(200) }),
    hooked('Light', async () => {}),
    hooked('Busy', () => block(100)),
  ];
  const { processor } = await boot({ options: { timeline: true }, providers });
  expect(rowsOf(processor.timeline().spans)).toEqual([
    'construction Heavy 0+200!',
    'onModuleInit Busy 200+100!',
  ]);
});

it("has a drain without a module, nothing of the library's own, and nothing from between the boot and the shutdown", async () => {
  const { app, processor } = await listen({
    options: { timeline: 'on' },
    providers: [new Journal().component('Db', 0)],
  });
  await processor.checkpoint(() => {});
  await loadLazily(app as never, defineModule('Lazy', { providers: [defineClass('Late')] }));
  await app.close();
  expect(
    processor
      .timeline()
      .spans.map(({ kind, name, module }) => `${kind} ${name} ${module}`)
      .sort(),
  ).toEqual([
    'construction AppModule AppModule',
    'construction Db AppModule',
    'drain HTTP server undefined',
    'start Db AppModule',
    'stop Db AppModule',
  ]);
});

it.each([
  ['the option', undefined, ['Db']],
  ['the variable', '1', ['early', 'Db']],
])('with forRootAsync(), %s covers what it can', async (_, variable, names) => {
  jest.replaceProperty(process, 'env', { NEST_LIFECYCLE_TIMELINE: variable });
  const useFactory = () => settle().then(() => ({ timeline: true }));
  const app = await Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRootAsync({ useFactory })],
    providers: [
      { provide: 'early', useFactory: () => 1 },
      defineClass('Db', { inject: [LifecycleProcessor] }),
    ],
  }).compile();
  expect(
    app
      .get(LifecycleProcessor)
      .timeline()
      .spans.map(({ name }) => name)
      .filter((name) => /early|Db/.test(name)),
  ).toEqual(names);
});

describe('a file', () => {
  it.each([
    ['boot.TXT', /^Boot: /, /Shutdown: /],
    ['boot.svg', /^<svg /, /Shutdown: /],
    ['boot.Json', /^{"traceEvents"/, /"cat":"stop"/],
  ])(
    '%s is written after the boot, and again after the shutdown',
    async (name, beginning, ofShutdown) => {
      const timeline = join(folder(), name);
      const app = await boot({
        options: { timeline },
        providers: [new Journal().component('Db', 0)],
      });
      const first = readFileSync(timeline, 'utf8');
      await app.close();
      expect([
        beginning.test(first),
        ofShutdown.test(first),
        ofShutdown.test(readFileSync(timeline, 'utf8')),
      ]).toEqual([true, false, true]);
    },
  );

  const fail = () => Promise.reject(new Error('no'));
  it.each([
    ['factory', { provide: 'Broken', useFactory: fail }],
    ['start', new Journal().component('Broken', 0, { start: fail })],
  ])('is written after a %s that fails', async (_, provider) => {
    const timeline = join(folder(), 'boot.json');
    await rejectionOf(boot({ options: { timeline }, providers: [provider] }));
    expect(readFileSync(timeline, 'utf8')).toContain('"name":"Broken"');
  });

  it('that cannot be written is a warning', async () => {
    const { processor } = await boot({
      options: { timeline: join(folder(), 'missing', 'boot.txt') },
    });
    expect([processor.isRunning(), log.warnings]).toEqual([
      true,
      [expect.stringMatching(/could not be written to .*ENOENT/)],
    ]);
  });
});

describe('the formats', () => {
  const name = '</text><script>"a" & \n\u001b[31m\uffff';
  const span = (start: number, duration: number): TimelineSpan => ({
    name,
    kind: 'start',
    start,
    duration,
    critical: true,
  });
  const timeline = { spans: [span(0, 10), span(5, 10.5), span(20, 1)] };

  it('keep names as text', () => {
    expect(formatTimeline(timeline, 'text')).toContain('& \\n\\u001b[31m');
    expect(formatTimeline(timeline, 'svg')).toContain(
      '&#60;/text&#62;&#60;script&#62;&#34;a&#34; &#38; \\n\\u001b[31m\ufffd',
    );
  });

  it('give a trace in microseconds, with spans that overlap on different threads', () => {
    expect(JSON.parse(formatTimeline(timeline, 'trace')).traceEvents).toMatchObject([
      { name, ph: 'X', ts: 0, dur: 10_000, tid: 1 },
      { ts: 5000, dur: 10_500, tid: 2 },
      { ts: 20_000, tid: 1 },
    ]);
  });

  it('fit thousands of spans on one screen, and say so if there are none', () => {
    const spans = Array.from({ length: 3000 }, (_, index) => ({
      ...span(index, 40),
      critical: index % 40 === 0,
    }));
    expect(formatTimeline({ spans }).split('\n').length).toBeLessThan(24);
    for (const format of ['text', 'svg'] as const) {
      expect(formatTimeline({ spans: [] }, format)).toContain('Nothing was recorded');
    }
  });
});

it('a mistake gets an error that lists what is accepted', async () => {
  const { processor } = await boot({ options: { timeline: false } });
  await expectError(() => processor.timeline(), 'INVALID_OPTION', 'timeline: true');
  await expectError(
    compile({ options: { timeline: 'boot.png' } }),
    'INVALID_OPTION',
    '.txt, .svg or .json',
  );
  await expectError(
    () => formatTimeline({ spans: [] }, 'png' as never),
    'INVALID_ARGUMENT',
    "'text', 'svg' or 'trace'",
  );
  await expectError(
    () => formatTimeline(undefined as never),
    'INVALID_ARGUMENT',
    'LifecycleProcessor.timeline()',
  );
  jest.replaceProperty(process, 'env', { NEST_LIFECYCLE_TIMELINE: 'sure' });
  await expectError(compile([]), 'INVALID_OPTION', 'NEST_LIFECYCLE_TIMELINE');
});
