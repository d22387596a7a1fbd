import { expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { compile } from '../../support/apps.js';
import { dropCleanups } from '../../support/cleanup.js';
import { log } from '../../support/log.js';
import { LifecycleModel, PHASES, scenarios, STOP_TIMEOUT } from '../../support/model.js';
import { advance, settle, sleep, useFakeTimers, watch } from '../../support/time.js';

const BOOT_HOOKS = ['onModuleInit', 'onApplicationBootstrap'];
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

        // Every operation, the boot and the close may have to let starts settle and stop each phase.
        const stopTime = (operations.length + 2) * (PHASES.length + 1) * STOP_TIMEOUT;
        const hookTime = 3 * nodes.length * 120;
        const closed = watch(app.close());
        model.deadline = Date.now() + (options.shutdownTimeout ?? Infinity);
        await advance(options.shutdownTimeout ?? stopTime + hookTime);
        await settle();
        if (options.shutdownTimeout) expect(model.running).toEqual([]);
        await advance(hookTime);

        // On Nest 10 and 11, a hook that throws ends the wait for one beside it that hangs.
        const hangs = model.hungHooks.filter(
          (hook) => !BOOT_HOOKS.includes(hook) && closed.state !== 'rejected',
        );
        expect(closed.state === 'pending').toBe(hangs.length > 0);
        seen.add(`close ${closed.state === 'pending' ? 'hangs' : 'settles'} ${options.stopOn}`);
        const isStuck = hangs.length > 0 && !options.shutdownTimeout;
        if (!isStuck) expect(model.running).toEqual([]);

        await advance(10_000);
        expect(model.violations).toEqual([]);
        if (!isStuck) expect(model.running).toEqual([]);
        // A hook that hangs goes on being named, and holds up whatever waits for its operation.
        if (model.hungHooks.length > 0) return;
        expect(jest.getTimerCount()).toBe(0);
        for (const { state, error } of results) {
          expect(state === 'resolved' ? 'resolved' : (error?.code ?? error?.message)).toMatch(
            /^(resolved|START_(FAILED|TIMEOUT|CANCELLED)|fault)$/,
          );
        }
      },
    );

    // Jest fails a test during which a rejection goes unhandled.
    const cleanUp = () => {
      dropCleanups();
      jest.clearAllTimers();
      log.clear();
    };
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
        'close hangs undefined',
        'close settles onModuleDestroy',
        'close settles beforeApplicationShutdown',
      ]),
    );
  },
  60_000 + numRuns * 100,
);
