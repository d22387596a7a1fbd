import type { Type } from '@nestjs/common';
import { CollectionOrder, getCollectionToken, Phase } from '../lib/index.js';
import { bootContext, defineModule, defineProvider, defineRoot, times } from './apps.js';
import { interleave, printRatio, printRatioHeading, timed } from './report.js';

const MODULE_SIZE = 20;
const COLLECTIONS = 5;

/** What plain Nest does in place of the library: the same by hand, or nothing at all. */
type Variant = 'library' | 'by hand' | 'nothing';

/** Each provider injects up to two others of its module. A tenth start, and a tenth are members. */
export function defineApp(size: number, variant: Variant): Type {
  const members = times(COLLECTIONS, (): Type[] => []);
  const start = (): Promise<void> => Promise.resolve();
  const methods = variant === 'by hand' ? { onApplicationBootstrap: start } : { start };

  const modules = times(size / MODULE_SIZE, (module) => {
    const providers: Type[] = [];
    const exports: Type[] = [];
    for (let index = 0; index < MODULE_SIZE; index++) {
      const inject = [...new Set([providers[index >> 1], providers[index >> 2]])].filter(Boolean);
      const type = defineProvider(`P${module}_${index}`, inject, index % 10 === 3 ? methods : {});
      providers.push(type);
      if (index % 10 === 3 && variant === 'library') Phase(module % 4)(type);
      if (index % 10 !== 7) continue;
      if (variant === 'library') CollectionOrder(`list ${module % COLLECTIONS}`, -module)(type);
      if (variant === 'by hand') members[module % COLLECTIONS].push(type);
      if (variant === 'by hand') exports.push(type);
    }
    return defineModule(`M${module}`, { providers, exports });
  });

  const consumers = members.map((listed, index) => ({
    provide: `consumer ${index}`,
    inject: variant === 'library' ? [getCollectionToken(`list ${index}`)] : listed,
    useFactory: (...injected: unknown[]) => injected,
  }));
  return defineRoot(variant === 'library', modules, consumers);
}

function bootTime(root: Type): () => Promise<number> {
  return async () => {
    let close = (): Promise<void> => Promise.resolve();
    const time = await timed(async () => {
      const app = await bootContext(root);
      close = () => app.close();
    });
    await close();
    return time;
  };
}

export async function measureBoot(): Promise<void> {
  printRatioHeading('Boot', 'Plain Nest', 'Library');
  for (const [size, pairs] of [
    [1000, 61],
    [10_000, 15],
  ]) {
    const library = bootTime(defineApp(size, 'library'));
    for (const variant of ['by hand', 'nothing'] as const) {
      const results = await interleave(
        { pairs, warmUps: pairs >> 2 },
        bootTime(defineApp(size, variant)),
        library,
      );
      const plain = variant === 'by hand' ? 'hooks and lists by hand' : 'no hooks or lists at all';
      printRatio(`${size} providers; plain Nest has ${plain}`, results, 'ms', { atMost: 1.1 });
    }
  }
}
