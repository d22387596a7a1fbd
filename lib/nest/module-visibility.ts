import type { InjectionToken } from '@nestjs/common';
import type { NestModule, Wrapper } from './nest-internals.js';

/**
 * What Nest would inject for a token in a module: its own provider, or else the first that an
 * import exports. `ModuleRef#get` knows only "this module" and "anywhere".
 */
export function findVisible(module: NestModule, token: unknown): Wrapper | undefined {
  const key = token as InjectionToken;
  const own = module.providers.get(key);
  if (own) return own;

  const seen = new Set<NestModule>();
  for (const directImport of module.imports) {
    const pending = [directImport];
    for (let imported = pending.pop(); imported; imported = pending.pop()) {
      const exported = imported.exports.has(key) && imported.providers.get(key);
      if (exported) return exported;
      if (seen.has(imported)) continue;
      seen.add(imported);
      pending.push(...reexportsOf(imported).reverse());
    }
  }
  return undefined;
}

function reexportsOf(module: NestModule): NestModule[] {
  const reexports: NestModule[] = [];
  for (const imported of module.imports) {
    if (imported && module.exports.has(imported.metatype)) reexports.push(imported);
  }
  return reexports;
}
