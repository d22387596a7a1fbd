import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { interleave, printRatio, printRatioHeading } from './report.js';

const PAIRS = 81;
const FORMATS = {
  cjs: (names: string, from: string): string => `const { ${names} } = require('${from}');`,
  mjs: (names: string, from: string): string => `import { ${names} } from '${from}';`,
};

function writeApp(folder: string, format: keyof typeof FORMATS, withLibrary: boolean): string {
  const load = FORMATS[format];
  const path = `${folder}/.tmp/cold-${withLibrary ? 'library' : 'plain'}.${format}`;
  writeFileSync(
    path,
    `${load('Module', '@nestjs/common')}
     ${load('NestFactory', '@nestjs/core')}
     ${withLibrary ? load('OrderedLifecycleModule', 'nestjs-ordered-lifecycle') : ''}
     class AppModule {}
     Module({ imports: [${withLibrary ? 'OrderedLifecycleModule.forRoot()' : ''}] })(AppModule);
     NestFactory.create(AppModule, { logger: false })
       .then((app) => app.enableShutdownHooks().listen(0, '127.0.0.1'))
       .then(() => console.log('open'));`,
  );
  return path;
}

function timeToOpenPort(path: string): () => Promise<number> {
  return async () => {
    const began = performance.now();
    const app = spawn(process.execPath, [path], { stdio: ['ignore', 'pipe', 'inherit'] });
    const exited = once(app, 'exit');
    await Promise.race([once(app.stdout, 'data'), exited]);
    const time = performance.now() - began;
    if (!app.kill('SIGKILL')) throw new Error(`${path} ended before its port was open.`);
    await exited;
    return time;
  };
}

function folderWithNest(major: string): string {
  if (major === '12') return '.';
  execFileSync(process.execPath, [
    '-e',
    `import('./scripts/nest-copy.mjs').then((m) => m.copyWithNest('${major}'))`,
  ]);
  return `.tmp/nest-${major}`;
}

export async function measureColdStart(): Promise<void> {
  printRatioHeading('From the start of a process to an open port', 'Plain Nest', 'Library');
  for (const major of ['10', '11', '12']) {
    const folder = folderWithNest(major);
    for (const format of ['cjs', 'mjs'] as const) {
      const [plain, library] = [false, true].map((withLibrary) =>
        timeToOpenPort(writeApp(folder, format, withLibrary)),
      );
      const results = await interleave({ pairs: PAIRS, warmUps: 2 }, plain, library);
      printRatio(`Nest ${major}, ${format === 'cjs' ? 'CommonJS' : 'ESM'}`, results, 'ms', {
        atMost: 1.05,
      });
    }
  }
}
