import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { Program } from '../harness/program.js';
import { onCleanup } from '../support/cleanup.js';

const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));

/** Boots an app whose component has the decorator of a copy of the library. */
async function bootWithCopy(versionOfCopy: string) {
  const folder = mkdtempSync('.tmp/versions-');
  onCleanup(() => rmSync(folder, { recursive: true }));
  cpSync('dist/esm', join(folder, 'copy'), { recursive: true });
  for (const file of readdirSync(join(folder, 'copy'), { recursive: true, encoding: 'utf8' })) {
    if (!/\.c?js$/.test(file)) continue;
    const path = join(folder, 'copy', file);
    writeFileSync(
      path,
      readFileSync(path, 'utf8').replaceAll(`${name}@${version}`, `${name}@${versionOfCopy}`),
    );
  }
  writeFileSync(
    join(folder, 'main.mjs'),
    `import { NestFactory } from '@nestjs/core';
     import { OrderedLifecycleModule } from '${name}';
     import { Phase } from './copy/index.js';
     class Client { start() { console.log('connected'); } }
     Phase(-1000)(Client);
     await NestFactory.createApplicationContext({ module: class App {}, imports: [OrderedLifecycleModule.forRoot()], providers: [Client] });`,
  );
  const program = new Program(process.execPath, [join(folder, 'main.mjs')]);
  return { code: (await program.exited).code, output: program.output };
}

it('two versions of the library in one app are an error, and two copies of one version are not', async () => {
  const [other, same] = await Promise.all([bootWithCopy('99.0.0'), bootWithCopy(version)]);
  expect(other).toEqual({
    code: 1,
    output: expect.stringMatching(/two versions.*Client \(App\).*npm ls/),
  });
  expect(other.output).not.toMatch('connected');
  expect(same).toEqual({ code: 0, output: expect.stringContaining('connected') });
});
