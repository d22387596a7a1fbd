import { ArgumentChecks } from '../common/argument-checks.js';
import { ownership } from '../run/process-owner.js';
import { ProcessHost } from './process-host.js';
import type { RunApplicationOptions } from './run-options.js';

/**
 * Calls `bootstrap`, and shuts its apps down in order however the process ends: a signal, a crash,
 * a failed boot or the end of a command. It enforces `shutdownTimeout`, and sets the exit code.
 * Call it once, in `main.ts`.
 *
 * @example
 * ```ts
 * runApplication(async () => {
 *   const app = await NestFactory.create(AppModule);
 *   await app.listen(3000);
 * });
 * ```
 */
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
