import { setTimeout as sleep } from 'node:timers/promises';
import type { Type } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { LifecycleProcessor, Phase } from '../lib/index.js';
import { defineModule, defineProvider, defineRoot, times } from './apps.js';
import { interleave, pick, printRatio, printRatioHeading, timed } from './report.js';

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

const CASES = [
  { name: 'library, all of init() and close()', withLibrary: true, measure: startAndStop },
  {
    name: "library, the processor's start() and stop()",
    withLibrary: true,
    measure: operateProcessor,
  },
  { name: 'plain Nest hooks', withLibrary: false, measure: startAndStop },
];

export async function measurePhases(): Promise<void> {
  printRatioHeading(
    `${MODULES * PER_MODULE} components of ${WORK} ms in ${MODULES} modules and ${PHASES} phases`,
    'Critical path',
    'Measured',
  );
  const criticalPath = (): Promise<Times> =>
    Promise.resolve({ start: WORK * PHASES, stop: WORK * PHASES });
  for (const { name, withLibrary, measure } of CASES) {
    const root = defineApp(withLibrary);
    const runs = withLibrary ? { pairs: 15, warmUps: 3 } : { pairs: 3, warmUps: 0 };
    const results = await interleave(runs, criticalPath, () => measure(root));
    for (const action of ['start', 'stop'] as const) {
      printRatio(
        `${action}: ${name}`,
        pick(results, action),
        'ms',
        withLibrary ? { atMost: 1.05 } : undefined,
      );
    }
  }
}
