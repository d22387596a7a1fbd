import { expect, it } from '@jest/globals';
import type { Provider, Type } from '@nestjs/common';
import fc from 'fast-check';
import {
  getCollectionToken,
  provideCollectionMember,
  withInstantiationOrder,
} from 'nestjs-ordered-lifecycle';
import { boot, defineModule } from '../../support/apps.js';
import { runCleanups } from '../../support/cleanup.js';
import { settle } from '../../support/time.js';

const MODULES = 5;
const SIZE = 10;
const picks = fc.array(fc.nat(), { maxLength: 2 });
const delays = fc.array(fc.nat(3), { minLength: SIZE, maxLength: SIZE });
const parents = fc.array(fc.nat(), { minLength: MODULES, maxLength: MODULES });

/** Module `n` is imported by an earlier one. Returns the root, and the modules in scan order. */
function moduleTree(parentPicks: number[], providersOf: (module: number) => Provider[]) {
  const scanOrder: number[] = [];
  const build = (module: number): Type => {
    scanOrder.push(module);
    const children = parentPicks.flatMap((pick, child) =>
      child > 0 && pick % child === module ? [child] : [],
    );
    return defineModule(`M${module}`, {
      providers: providersOf(module),
      imports: children.map(build),
    });
  };
  return { root: build(0), scanOrder };
}

async function wait(turns: number) {
  for (let turn = 0; turn < turns; turn++) await settle();
}

/** Picks among the indexes below `limit`, so that no graph has a cycle. */
const below = (limit: number, chosen: number[]) =>
  limit === 0 ? [] : chosen.map((pick) => pick % limit);

it('a collection meets every constraint, and never depends on timing', async () => {
  const members = fc.array(
    fc.record({
      module: fc.nat(MODULES - 1),
      order: fc.integer({ min: -2, max: 2 }),
      after: picks,
      before: picks,
    }),
    { minLength: 1, maxLength: SIZE },
  );
  const property = fc.asyncProperty(
    parents,
    members,
    delays,
    delays,
    fc.boolean(),
    async (tree, specs, timing, otherTiming, isConstrained) => {
      const constraints = specs.map(({ after, before }, index) => ({
        after: isConstrained ? below(index, after) : [],
        before: isConstrained
          ? below(specs.length - 1 - index, before).map((offset) => index + 1 + offset)
          : [],
      }));
      const collect = async (turns: number[]) => {
        const { root, scanOrder } = moduleTree(tree, (module) =>
          specs.flatMap((spec, index) =>
            spec.module !== module
              ? []
              : [
                  { provide: `p${index}`, useFactory: () => wait(turns[index]).then(() => index) },
                  provideCollectionMember(`p${index}`, {
                    collection: 'random',
                    order: spec.order,
                    after: constraints[index].after.map((target) => `p${target}`),
                    before: constraints[index].before.map((target) => `p${target}`),
                  }),
                ],
          ),
        );
        const consumer = {
          provide: 'seen',
          inject: [getCollectionToken('random')],
          useFactory: (list: number[]) => [...list],
        };
        const app = await boot({ imports: [root], providers: [consumer] });
        return { list: app.get<number[]>('seen'), scanOrder };
      };

      const { list, scanOrder } = await collect(timing);
      expect((await collect(otherTiming)).list).toEqual(list);
      expect([...list].sort((a, b) => a - b)).toEqual([...specs.keys()]);
      constraints.forEach(({ after, before }, index) => {
        for (const target of after) {
          expect(list.indexOf(index)).toBeGreaterThan(list.indexOf(target));
        }
        for (const target of before) expect(list.indexOf(index)).toBeLessThan(list.indexOf(target));
      });
      if (!isConstrained) {
        const scanned = (index: number) => scanOrder.indexOf(specs[index].module);
        expect(list).toEqual(
          [...specs.keys()].sort(
            (a, b) => specs[a].order - specs[b].order || scanned(a) - scanned(b) || a - b,
          ),
        );
      }
    },
  );
  await fc.assert(property.afterEach(runCleanups), { seed: 1, numRuns: 100 });
});

it('construction meets every rule whatever the timing, or the boot reports a conflict', async () => {
  const rules = fc.array(
    fc.record({
      module: fc.nat(MODULES - 1),
      order: fc.option(fc.nat(3), { nil: undefined, freq: 2 }),
      dependsOn: picks,
    }),
    { minLength: 1, maxLength: SIZE },
  );
  const outcomes = { built: 0, refused: 0 };
  const property = fc.asyncProperty(parents, rules, delays, async (tree, specs, timing) => {
    const waitsFor = specs.map(({ order, dependsOn }, index) => [
      ...below(index, dependsOn),
      ...[...specs.keys()].filter(
        (other) => (specs[other].order ?? Infinity) < (order ?? -Infinity),
      ),
    ]);
    const buildable = new Set<number>();
    for (let round = 0; round < SIZE; round++) {
      waitsFor.forEach(
        (others, index) => others.every((other) => buildable.has(other)) && buildable.add(index),
      );
    }

    const finished = new Set<number>();
    const tooEarly: number[] = [];
    const { root } = moduleTree(tree, (module) =>
      specs.flatMap(({ order, dependsOn, ...spec }, index) => {
        const useFactory = async () => {
          if (!waitsFor[index].every((other) => finished.has(other))) tooEarly.push(index);
          await wait(timing[index]);
          finished.add(index);
        };
        const rule = { order, dependsOn: below(index, dependsOn).map((target) => `p${target}`) };
        return spec.module === module
          ? [withInstantiationOrder({ provide: `p${index}`, useFactory }, rule)]
          : [];
      }),
    );

    const booted = boot({ imports: [root] });
    if (buildable.size === specs.length) {
      await booted;
      expect({ tooEarly, finished: finished.size }).toEqual({
        tooEarly: [],
        finished: specs.length,
      });
      outcomes.built++;
    } else {
      await expect(booted).rejects.toMatchObject({ code: 'ORDER_CONFLICT' });
      outcomes.refused++;
    }
  });
  await fc.assert(property.afterEach(runCleanups), { seed: 2, numRuns: 200 });
  expect(Math.min(outcomes.built, outcomes.refused)).toBeGreaterThan(20);
});
