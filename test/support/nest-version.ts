import { readFileSync } from 'node:fs';

export const NEST_MAJOR = parseInt(
  JSON.parse(readFileSync('node_modules/@nestjs/core/package.json', 'utf8')).version,
);
