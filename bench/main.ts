// Runs the measures that are named as arguments, or all. Each gets a process of its own.
import 'reflect-metadata';
import { execFileSync } from 'node:child_process';
import { printMachine } from './report.js';

const MEASURES: Record<string, () => Promise<void>> = {
  'cold-start': async () => (await import('./cold-start.js')).measureColdStart(),
  boot: async () => (await import('./boot.js')).measureBoot(),
  phases: async () => (await import('./phases.js')).measurePhases(),
  scaling: async () => (await import('./scaling.js')).measureScaling(),
  declarations: async () => (await import('./declarations.js')).measureDeclarations(),
  collections: async () => (await import('./collections.js')).measureCollections(),
  throughput: async () => (await import('./throughput.js')).measureThroughput(),
  allocations: async () => (await import('./allocations.js')).measureAllocations(),
  drain: async () => (await import('./drain.js')).measureDrain(),
  timeline: async () => (await import('./timeline.js')).measureTimeline(),
  endings: async () => (await import('./endings.js')).measureEndings(),
  heap: async () => (await import('./heap.js')).measureHeap(),
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
const unknown = names.find((name) => !Object.hasOwn(MEASURES, name));
if (unknown !== undefined) {
  throw new Error(`There is no measure "${unknown}". Use: ${Object.keys(MEASURES).join(', ')}.`);
}

if (names.length === 1) {
  await MEASURES[names[0]]();
} else {
  printMachine();
  for (const name of names) {
    execFileSync(process.execPath, [...process.execArgv, process.argv[1], name], {
      stdio: 'inherit',
    });
  }
}
