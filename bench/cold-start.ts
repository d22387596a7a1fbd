import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { interleave, pick, printRatio, printRatioHeading } from './report.js';

const PAIRS = 31;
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
       .then(() => console.log(JSON.stringify(process.cpuUsage())));`,
  );
  return path;
}

function timeToOpenPort(path: string): () => Promise<Record<'clock' | 'CPU', number>> {
  return async () => {
    const began = performance.now();
    const app = spawn(process.execPath, [path], { stdio: ['ignore', 'pipe', 'inherit'] });
    const exited = once(app, 'exit');
    const [output] = (await Promise.race([once(app.stdout, 'data'), exited])) as [Buffer];
    const clock = performance.now() - began;
    if (!app.kill('SIGKILL')) throw new Error(`${path} ended before its port was open.`);
    await exited;
    const { user, system } = JSON.parse(String(output)) as NodeJS.CpuUsage;
    return { clock, CPU: (user + system) / 1000 };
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
      const name = `Nest ${major}, ${format === 'cjs' ? 'CommonJS' : 'ESM'}`;
      for (const time of ['CPU', 'clock'] as const) {
        printRatio(`${name}, ${time}`, pick(results, time), 'ms', { atMost: 1.05 });
      }
    }
  }
}
