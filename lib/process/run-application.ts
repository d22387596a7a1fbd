import { ArgumentChecks } from '../common/argument-checks.js';
import { ownership } from '../run/process-owner.js';
import { ProcessHost } from './process-host.js';
import type { RunApplicationOptions } from './run-options.js';

/** Runs an app, and owns every way in which its process ends: signals, crashes, the deadline and the exit code. */
export function runApplication(
  bootstrap: () => unknown,
  options: RunApplicationOptions = {},
): void {
  if (ownership.owner) {
    throw new ArgumentChecks('runApplication()').error(
      'it was called before, and a process has one owner. Create all apps in one bootstrap.',
    );
  }
  const host = new ProcessHost();
  ownership.owner = host;
  void host.run(bootstrap, options);
}
