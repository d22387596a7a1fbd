import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/**
 * For a message. Nest does not export its version, and no one way to import its manifest works in
 * both module formats. So this looks where Node would, from the file that a stack trace names.
 */
export function nestVersion(): string {
  const [, file = '.'] = /((?:[A-Z]:)?[\\/][^:\n]+):\d+:\d+/.exec(new Error().stack ?? '') ?? [];
  for (let path = file; path !== dirname(path); path = dirname(path)) {
    try {
      const manifest = readFileSync(
        join(dirname(path), 'node_modules/@nestjs/core/package.json'),
        'utf8',
      );
      return `@nestjs/core ${(JSON.parse(manifest) as { version: string }).version}`;
    } catch {
      // It is further up.
    }
  }
  return 'This version of @nestjs/core';
}
