import { expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { compile } from '../../support/apps.js';
import { runCleanups } from '../../support/cleanup.js';
import { log } from '../../support/log.js';
import { LifecycleModel, PHASES, scenarios, STOP_TIMEOUT } from '../../support/model.js';
import { advance, sleep, useFakeTimers, watch } from '../../support/time.js';

const numRuns = Number(process.env.MODEL_RUNS ?? 500);

it(
  `random faults and overlapping operations keep the invariants, in ${numRuns} cases`,
  async () => {
    useFakeTimers();
    const seen = new Set<string>();

    const property = fc.asyncProperty(
      scenarios,
      async ({ nodes, operations, closeAfter, options }) => {
        const model = new LifecycleModel(nodes);
        const app = await compile({
          options: { ...options, timeoutPerShutdownPhase: STOP_TIMEOUT },
          providers: model.providers,
        });
        const { processor } = app;
        processor.events$.subscribe((event) => seen.add(`${event.type} ${event.reason}`));

        // An HTTP app's close() does not wait for its boot, and so neither does this one.
        const results: ReturnType<typeof watch<unknown>>[] = [watch(app.init())];
        Object.assign(app, { initializationPromise: undefined });
        for (const { after, name } of operations) {
          await advance(after);
          results.push(
            watch<unknown>(
              name === 'checkpoint' ? processor.checkpoint(() => sleep(15)) : processor[name](),
            ),
          );
        }
        await advance(closeAfter);

        // Every operation asked for, the boot and the close may have to stop each phase once.
        const budget = Math.min(
          options.shutdownTimeout ?? Infinity,
          (operations.length + 2) * PHASES.length * STOP_TIMEOUT,
        );
        const closed = watch(app.close());
        await advance(budget);
        expect(closed.state).toBe('resolved');
        expect(model.running).toEqual([]);

        await advance(10_000);
        expect({
          violations: model.violations,
          running: model.running,
          timers: jest.getTimerCount(),
        }).toEqual({ violations: [], running: [], timers: 0 });
        for (const { state, error } of results) {
          expect(state === 'resolved' ? 'resolved' : error?.code).toMatch(
            /^(resolved|START_(FAILED|TIMEOUT|CANCELLED))$/,
          );
        }
      },
    );

    // Jest fails a test during which a rejection goes unhandled.
    const cleanUp = () => runCleanups().then(() => log.clear());
    await fc.assert(property.afterEach(cleanUp), { seed: 20_240_229, numRuns });
    expect([...seen]).toEqual(
      expect.arrayContaining([
        'component-started resume',
        'component-started checkpoint',
        'component-stopped rollback',
        'component-failed pause',
        'component-given-up start',
        'phase-timed-out boot',
        'phase-timed-out shutdown',
      ]),
    );
  },
  60_000 + numRuns * 100,
);
