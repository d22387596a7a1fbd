import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { Program } from '../harness/program.js';
import { onCleanup } from '../support/cleanup.js';

it('two copies of @nestjs/core are named as the cause', async () => {
  const folder = mkdtempSync('.tmp/linked-');
  onCleanup(() => rmSync(folder, { recursive: true }));
  const library = join(folder, 'library');
  mkdirSync(library);
  for (const path of ['dist', 'package.json', 'node_modules/@nestjs/core']) {
    cpSync(path, join(library, path), { recursive: true });
  }
  writeFileSync(
    join(folder, 'main.mjs'),
    `import { NestFactory } from '@nestjs/core';
     import { OrderedLifecycleModule } from './library/dist/esm/index.js';
     await NestFactory.createApplicationContext({ module: class App {}, imports: [OrderedLifecycleModule.forRoot()] });`,
  );
  const program = new Program(process.execPath, [join(folder, 'main.mjs')]);
  expect([(await program.exited).code, program.output]).toEqual([
    1,
    expect.stringContaining('two copies of @nestjs/core'),
  ]);
});
