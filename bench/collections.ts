import type { Provider, Type } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { CollectionOrder, getCollectionToken, OrderedCollections } from '../lib/index.js';
import { bootContext, defineModule, defineProvider, defineRoot, times } from './apps.js';
import {
  collectGarbage,
  interleave,
  pick,
  printRatio,
  printRatioHeading,
  timed,
} from './report.js';

function member(name: string, collection: string): Type {
  const type = defineProvider(name);
  CollectionOrder(collection)(type);
  return type;
}

/** Each collection has one member and one consumer. On plain Nest, a factory makes the list. */
function bootTime(withLibrary: boolean, count: number): () => Promise<number> {
  const providers = times(count, (index): Provider[] => {
    const name = `list ${index}`;
    const type = withLibrary ? member(`M${index}`, name) : defineProvider(`M${index}`);
    const consumer = defineProvider(`C${index}`, [withLibrary ? getCollectionToken(name) : name]);
    const list = {
      provide: name,
      inject: [type],
      useFactory: (...all: unknown[]): unknown[] => all,
    };
    return withLibrary ? [type, consumer] : [type, consumer, list];
  }).flat();
  return () =>
    timed(async () => (await bootContext(defineRoot(withLibrary, [], providers))).close());
}

async function loadCost(
  withLibrary: boolean,
  count: number,
): Promise<{ time: number; memory: number }> {
  const modules = times(count, (index) =>
    defineModule(`Lazy${index}`, { providers: [member(`M${index}`, 'plug-ins')] }),
  );
  const app = await bootContext(defineRoot(withLibrary, []));
  const loader = app.get(LazyModuleLoader);
  collectGarbage();
  const before = process.memoryUsage().heapUsed;
  const time = await timed(async () => {
    for (const module of modules) await loader.load(() => module);
    if (withLibrary && app.get(OrderedCollections).get('plug-ins').length !== count) {
      throw new Error('A member is missing.');
    }
  });
  collectGarbage();
  const memory = (process.memoryUsage().heapUsed - before) / 2 ** 20;
  await app.close();
  return { time, memory };
}

export async function measureCollections(): Promise<void> {
  const runs = { pairs: 5, warmUps: 1 };
  printRatioHeading('Lazy loads of one member each', '100', '1,000');
  for (const withLibrary of [false, true]) {
    const results = await interleave(
      runs,
      () => loadCost(withLibrary, 100),
      () => loadCost(withLibrary, 1000),
    );
    const [setup, target] = withLibrary ? ['library', { atMost: 12 }] : ['plain Nest', undefined];
    printRatio(`${setup}, time`, pick(results, 'time'), 'ms', target);
    printRatio(`${setup}, memory`, pick(results, 'memory'), 'MB', target);
  }

  // A process remembers every name, so the small apps have to come before the large ones are defined.
  printRatioHeading('A boot with many collections', '200', '2,000');
  for (const withLibrary of [false, true]) {
    const timesOf = async (count: number): Promise<number[]> => {
      const boot = bootTime(withLibrary, count);
      return (await interleave(runs, () => Promise.resolve(0), boot)).subject;
    };
    const results = { base: await timesOf(200), subject: await timesOf(2000) };
    printRatio(
      withLibrary ? 'library' : 'plain Nest, with factories',
      results,
      'ms',
      withLibrary ? { atMost: 12 } : undefined,
    );
  }
}
