import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';
import { summarize } from '../common/text.js';
import { declaredImports, type NestModule } from '../nest/nest-internals.js';
import { SETTINGS } from '../nest/own-modules.js';

export function isRoot({ providers }: NestModule): boolean {
  return providers.has(SETTINGS);
}

export function assertSingleRoot(modules: readonly NestModule[]): void {
  const roots = modules.filter(isRoot);
  if (roots.length <= 1) return;
  const importers = modules
    .filter((module) => declaredImports(module).some(isRootDefinition))
    .map(({ metatype }) => metatype.name);
  throw new OrderedLifecycleError(
    'DUPLICATE_ROOT',
    `OrderedLifecycleModule.forRoot() or forRootAsync() is imported ${roots.length} times, by ${summarize(importers)}. It is global: keep the import in the root module, and remove the others.`,
  );
}

function isRootDefinition(imported: unknown): boolean {
  const { providers = [] } = (imported ?? {}) as { providers?: { provide?: unknown }[] };
  return Array.isArray(providers) && providers.some((provider) => provider?.provide === SETTINGS);
}
