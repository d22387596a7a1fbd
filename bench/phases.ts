import { setTimeout as sleep } from 'node:timers/promises';
import type { Type } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { LifecycleProcessor, Phase } from '../lib/index.js';
import { defineModule, defineProvider, defineRoot, times } from './apps.js';
import { interleave, pick, printRatio, printRatioHeading, type Target, timed } from './report.js';

const WORK = 50;
const PHASES = 4;
const MODULES = 40;
const PER_MODULE = 5;

type Times = Record<'start' | 'stop', number>;

function defineApp(withLibrary: boolean): Type {
  const work = (): Promise<void> => sleep(WORK);
  const methods = withLibrary
    ? { start: work, stop: work }
    : { onApplicationBootstrap: work, beforeApplicationShutdown: work };
  const modules = times(MODULES, (module) => {
    const providers = times(PER_MODULE, (index) =>
      defineProvider(`C${module}_${index}`, [], methods),
    );
    if (withLibrary) providers.forEach((type, index) => Phase((module + index) % PHASES)(type));
    return defineModule(`M${module}`, { providers });
  });
  return defineRoot(withLibrary, modules);
}

/** All of `init()` and of `close()`, so Nest's own passes over the modules count too. */
async function startAndStop(root: Type): Promise<Times> {
  const app = await Test.createTestingModule({ imports: [root] }).compile();
  return { start: await timed(() => app.init()), stop: await timed(() => app.close()) };
}

async function operateProcessor(root: Type): Promise<Times> {
  const app = await (await Test.createTestingModule({ imports: [root] }).compile()).init();
  const processor = app.get(LifecycleProcessor);
  const stop = await timed(() => processor.stop());
  const start = await timed(() => processor.start());
  await app.close();
  return { start, stop };
}

/** The floor: what the timers alone take on this machine. */
async function runBareTimers(): Promise<Times> {
  const run = async (): Promise<void> => {
    for (let phase = 0; phase < PHASES; phase++) {
      await Promise.all(times((MODULES * PER_MODULE) / PHASES, () => sleep(WORK)));
    }
  };
  return { start: await timed(run), stop: await timed(run) };
}

export async function measurePhases(): Promise<void> {
  printRatioHeading(
    `${MODULES * PER_MODULE} components of ${WORK} ms in ${MODULES} modules and ${PHASES} phases`,
    'Critical path',
    'Measured',
  );
  const criticalPath = (): Promise<Times> =>
    Promise.resolve({ start: WORK * PHASES, stop: WORK * PHASES });
  const [library, plain] = [defineApp(true), defineApp(false)];
  const target = { atMost: 1.05 };
  const cases: [string, () => Promise<Times>, number, Target?][] = [
    ['library, all of init() and close()', () => startAndStop(library), 15, target],
    ["library, the processor's start() and stop()", () => operateProcessor(library), 15, target],
    ['bare timers', runBareTimers, 15],
    ['plain Nest hooks', () => startAndStop(plain), 3],
  ];
  for (const [name, measure, pairs, limit] of cases) {
    const results = await interleave(
      { pairs, warmUps: Math.floor(pairs / 5) },
      criticalPath,
      measure,
    );
    for (const action of ['start', 'stop'] as const) {
      printRatio(`${action}: ${name}`, pick(results, action), 'ms', limit);
    }
  }
}
