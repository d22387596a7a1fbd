import type { Type } from '@nestjs/common';
import { NestHooks } from '../lib/app/nest-hooks.js';
import { Linker } from '../lib/app/linker.js';
import { DependsOn, LifecycleProcessor, Phase } from '../lib/index.js';
import { bootContext, defineModule, defineProvider, defineRoot, times } from './apps.js';
import { collectGarbage, interleave, printRatio, printRatioHeading } from './report.js';

const LAYER_WIDTH = 100;

/** Linked by `@DependsOn()`: Nest 12 itself overflows the stack on a chain of 10,000 injections. */
function component(index: number, dependsOn: Type[]): Type {
  const type = defineProvider(`C${index}`, [], { start() {}, stop() {} });
  if (dependsOn.length > 0) DependsOn(...dependsOn)(type);
  Phase(index % 7)(type);
  return type;
}

const SHAPES: Record<string, (size: number) => Type[]> = {
  'flat set': (size) => times(size, (index) => component(index, [])),

  'deep chain': (size) => {
    const chain: Type[] = [];
    for (let index = 0; index < size; index++) chain.push(component(index, chain.slice(-1)));
    return chain;
  },

  // Each component depends on the whole layer below, through one ordinary provider.
  'layers that share providers': (size) => {
    let below: Type[] = [];
    return times(size / LAYER_WIDTH, (layer) => {
      const shared = defineProvider(`Shared${layer}`, below);
      below = times(LAYER_WIDTH, (index) => component(layer * LAYER_WIDTH + index, [shared]));
      return [shared, ...below];
    }).flat();
  },
};

type Methods = Record<string, (...args: unknown[]) => unknown>;

let ownTime = 0;

/** Counts the time in a method. That of the hooks includes Nest's own passes over the providers. */
function clock(prototype: object, name: string, untilSettled: boolean): void {
  const original = (prototype as Methods)[name];
  (prototype as Methods)[name] = async function (
    this: unknown,
    ...args: unknown[]
  ): Promise<unknown> {
    const began = performance.now();
    const result = original.apply(this, args);
    if (untilSettled) await result;
    ownTime += performance.now() - began;
    return result;
  };
}

async function measureOwnTime(providers: Type[]): Promise<number> {
  ownTime = 0;
  const app = await bootContext(defineRoot(true, [defineModule('Feature', { providers })]));
  const began = performance.now();
  app.get(LifecycleProcessor).plan();
  ownTime += performance.now() - began;
  await app.close();
  return ownTime;
}

async function heapOf(withLibrary: boolean, providers: Type[]): Promise<number> {
  const app = await bootContext(defineRoot(withLibrary, [defineModule('Feature', { providers })]));
  collectGarbage();
  const { heapUsed } = process.memoryUsage();
  await app.close();
  return heapUsed / 2 ** 20;
}

async function measureOwnMemory(providers: Type[]): Promise<number> {
  const plain = await heapOf(false, providers);
  return (await heapOf(true, providers)) - plain;
}

export async function measureScaling(): Promise<void> {
  clock(Linker.prototype, 'linkBoot', false);
  clock(NestHooks.prototype, 'aroundHooks', true);

  printRatioHeading(
    "The library's own time (link, start, plan, stop) and memory",
    '1,000 components',
    '10,000',
  );
  for (const [shape, define] of Object.entries(SHAPES)) {
    const [small, large] = [define(1000), define(10_000)];
    const time = await interleave(
      { pairs: 9, warmUps: 2 },
      () => measureOwnTime(small),
      () => measureOwnTime(large),
    );
    printRatio(`${shape}, time`, time, 'ms', { atMost: 12 });
    const memory = await interleave(
      { pairs: 3, warmUps: 1 },
      () => measureOwnMemory(small),
      () => measureOwnMemory(large),
    );
    printRatio(`${shape}, memory`, memory, 'MB', { atMost: 12 });
  }
}
