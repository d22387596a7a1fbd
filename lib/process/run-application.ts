import { ownership } from '../app/process-owner.js';
import { ArgumentChecks } from '../common/argument-checks.js';
import { ProcessHost } from './process-host.js';
import type { RunApplicationOptions } from './run-options.js';

/**
 * Calls `bootstrap`, and shuts its apps down in order however the process ends: a signal, a crash,
 * a failed boot or the end of a command. It enforces `shutdownTimeout`, and sets the exit code.
 * Call it once, in `main.ts`. A hot reload may call it again, once it has closed the app.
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
  const { owner } = ownership;
  if (owner && !(owner instanceof ProcessHost && owner.mayRunAgain)) {
    throw new ArgumentChecks('runApplication()').error(
      'it was called before, and an app of that call is still open. Create all apps in one bootstrap. For a hot reload, call app.close() in module.hot.dispose().',
    );
  }
  const host = owner ?? new ProcessHost();
  ownership.owner = host;
  void host.run(bootstrap, options);
}
