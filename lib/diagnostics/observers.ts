import type { App, AppObserver } from '../app/app.js';
import { isMicroservice } from '../nest/app-contexts.js';
import {
  reportSkippedPhases,
  warnOfCycles,
  warnOfForcedClose,
  warnOfLongDelay,
} from './boot-warnings.js';
import { warnOfMisplacedHooks } from './misplaced-hooks.js';
import { SleepingHookWarning } from './sleeping-hook.js';

/** The warnings of one app. Nothing that the library does depends on them. */
export function createObservers(app: App): AppObserver[] {
  return [
    {
      onServingContext(context): void {
        if (!isMicroservice(context)) warnOfForcedClose(context, app.settings);
      },
      onBootPlanned(graph): void {
        const { settings, gate, shutdown, wiring } = app;
        warnOfCycles(graph);
        warnOfMisplacedHooks(graph, shutdown.plan(graph), settings.stopOn, gate, wiring.container);
        warnOfLongDelay(shutdown.delayFor('SIGTERM'), settings);
        reportSkippedPhases(graph, settings, gate);
      },
    },
    new SleepingHookWarning(app),
  ];
}
