import { type DynamicModule, Module } from '@nestjs/common';
import { markAsOwnModule } from '../nest/own-modules.js';
import type { App } from './app.js';
import { recordListenerPlaces } from './listener-places.js';
import { resolveSetting } from './settings.js';

/** An app that imports this empty module is watched from its first constructor on. */
@Module({})
class LifecycleAuditModule {}

markAsOwnModule(LifecycleAuditModule);

/**
 * The comment in `import()` keeps an app that webpack has bundled in one file. The audit still runs
 * only on demand.
 */
const loadAudit = (): Promise<typeof import('../diagnostics/audit/audit.js')> =>
  import(/* webpackMode: 'eager' */ '../diagnostics/audit/audit.js');

/**
 * A constructor may bind a method, so the audit has to be loaded before Nest builds anything. Nest
 * awaits a module's imports when it scans them, which is early enough.
 */
export function importEarlyAudit(option: unknown): Promise<DynamicModule>[] {
  try {
    if (!resolveSetting('audit', option)) return [];
  } catch {
    // The boot reports a wrong value, together with those of the other options.
    return [];
  }
  recordListenerPlaces();
  const loaded = loadAudit().then(({ watchAppsThatImport }) =>
    watchAppsThatImport(LifecycleAuditModule),
  );
  return [loaded.then(() => ({ module: LifecycleAuditModule }))];
}

/** The options are known now, and override what the environment variable has begun. */
export async function startAudit(app: App): Promise<void> {
  const setting = app.isSwitchedOff ? undefined : app.settings.audit;
  if (setting) {
    recordListenerPlaces();
    app.audit = (await loadAudit()).auditApp(app, setting);
    app.observers.push(app.audit);
  } else if (
    app.wiring.container.modules.some(({ metatype }) => metatype === LifecycleAuditModule)
  ) {
    (await loadAudit()).stopWatching(app.linker.host);
  }
}
