import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { COMPILED, writeDist } from './build/dist.mjs';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

for (const folder of ['dist', COMPILED]) rmSync(folder, { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.lib.json'], { stdio: 'inherit' });
await writeDist();
