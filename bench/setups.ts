import type { DynamicModule } from '@nestjs/common';
import { OrderedLifecycleModule } from '../lib/index.js';

/** With `off`, the app has the library, and tracks no request, message or event. */
export const SETUPS = ['plain', 'off', 'library'] as const;

export type Setup = (typeof SETUPS)[number];

export function importsFor(setup: Setup): DynamicModule[] {
  if (setup === 'plain') return [];
  const options = setup === 'off' ? { drainHttp: false, integrations: false } : {};
  return [OrderedLifecycleModule.forRoot(options)];
}
