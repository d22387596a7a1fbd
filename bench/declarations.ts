// The CPU time of a boot and a close, as an app declares more entrances or more phases.
import { type Provider, SetMetadata, type Type } from '@nestjs/common';
import { Phase, Phases, provideEntrance } from '../lib/index.js';
import { bootContext, defineProvider, defineRoot, times } from './apps.js';
import { cpuTimed, interleave, printRatio, printRatioHeading } from './report.js';

function component(name: string, phase: number, inject: Type[] = []): Type {
  const type = defineProvider(name, inject, { start() {}, stop() {} });
  Phase(phase)(type);
  return type;
}

/** Each entrance has a handler, and a client with a boot hook. The handlers share one database, or each has its own. */
function entrances(count: number, databases: number): Provider[] {
  const all = times(databases, (index) => component(`Database${index}`, Phases.INFRASTRUCTURE));
  const declared = times(count, (index) => {
    const client = defineProvider(`Client${index}`, [], { onModuleInit(): void {} });
    const methods = { handle: (): void => {} };
    SetMetadata(`handler ${index}`, true)(methods, 'handle', { value: methods.handle });
    return [
      client,
      defineProvider(`Handler${index}`, [all[index % databases]], methods),
      provideEntrance(client, { handlers: `handler ${index}`, open() {}, close() {} }),
    ];
  });
  return [...all, ...declared.flat()];
}

/** Each component has a phase of its own, and a user with hooks, which the check of misplaced hooks looks at. */
function phases(count: number): Provider[] {
  const components = times(count, (index) => component(`C${index}`, index));
  const hooks = { onModuleInit(): void {}, onApplicationShutdown(): void {} };
  return [...components, defineProvider('User', components.slice(0, 1), hooks)];
}

function bootAndClose(providers: Provider[]): () => Promise<number> {
  return () => cpuTimed(async () => (await bootContext(defineRoot(true, [], providers))).close());
}

export async function measureDeclarations(): Promise<void> {
  printRatioHeading(
    'CPU time with many provideEntrance() declarations',
    'Fewer',
    'Ten times as many',
  );
  for (const count of [100, 600]) {
    for (const isShared of [true, false]) {
      const [small, large] = [count, 10 * count].map((each) =>
        bootAndClose(entrances(each, isShared ? 1 : each)),
      );
      const results = await interleave({ pairs: count > 100 ? 3 : 7, warmUps: 2 }, small, large);
      const name = `${count}, ${isShared ? 'one component' : 'a component for each'}`;
      printRatio(name, results, 'ms', { atMost: 12 });
    }
  }

  printRatioHeading('CPU time with many distinct phases', '10,000', 'More');
  const base = bootAndClose(phases(10_000));
  for (const count of [20_000, 40_000]) {
    const results = await interleave({ pairs: 3, warmUps: 0 }, base, bootAndClose(phases(count)));
    printRatio(`${count} phases`, results, 'ms', { atMost: (1.2 * count) / 10_000 });
  }
}
