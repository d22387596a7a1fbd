import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { expect, it } from '@jest/globals';
import { build } from 'esbuild';
import { Program } from '../harness/program.js';
import { onCleanup } from '../support/cleanup.js';

// An import would read all of its exports, the deprecated ones too.
const webpack: typeof import('webpack') = createRequire(import.meta.url)('webpack');

function write(name: string, code: string) {
  const folder = mkdtempSync(resolve('.tmp/built-'));
  onCleanup(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), code);
  return { folder, path: join(folder, name) };
}

async function outputOf(path: string) {
  const program = new Program(process.execPath, [path]);
  expect([(await program.exited).code, program.output]).toEqual([0, expect.any(String)]);
  return program.stdout.trim();
}

const appWith = (imports: string, then: string) => `
  const { NestFactory } = require('@nestjs/core');
  const { EventEmitterModule } = require('@nestjs/event-emitter');
  const { LifecycleProcessor, OrderedLifecycleModule } = require('nestjs-ordered-lifecycle');
  const root = { module: class App {}, imports: [OrderedLifecycleModule.forRoot(), ${imports}] };
  NestFactory.createApplicationContext(root, { logger: false }).then((app) => console.log(${then}));`;

it.each([
  ['', ''],
  ['EventEmitterModule.forRoot()', 'event-emitter.js'],
])('an app that imports [%s] loads the adapters [%s]', async (imports, adapters) => {
  const loaded = String.raw`Object.keys(require.cache).flatMap((path) => /on-demand\/([\w-]+\.js)/.exec(path)?.[1] ?? []).join()`;
  expect(await outputOf(write('main.cjs', appWith(imports, loaded)).path)).toBe(adapters);
});

it('loads an adapter after all modules were forgotten, as by jest.resetModules()', async () => {
  const entrances = 'app.get(LifecycleProcessor).plan().entrances[0].name';
  // Node never forgets Nest 12, which is ESM, so its new copy is made by hand.
  const forget = `
    const exported = { ...require('@nestjs/core'), ModulesContainer: class {} };
    for (const path in require.cache) delete require.cache[path];
    require.cache[require.resolve('@nestjs/core')] = { exports: exported, loaded: true };`;
  const code = appWith('EventEmitterModule.forRoot()', entrances) + forget;
  expect(await outputOf(write('main.cjs', code).path)).toBe('Event listeners');
});

it.each(['require', 'import'])(
  'webpack makes one file of the build for %s, in which an adapter works',
  async (condition) => {
    const entrances = 'app.get(LifecycleProcessor).plan().entrances[0].name';
    const { folder, path } = write('main.cjs', appWith('EventEmitterModule.forRoot()', entrances));
    const stats = await new Promise<any>((done) =>
      webpack(
        {
          mode: 'none',
          target: 'node',
          entry: path,
          externals: /^(@nestjs\/|rxjs$)/,
          externalsType: 'commonjs',
          resolve: { tsconfig: false, byDependency: { commonjs: { conditionNames: [condition] } } },
          output: { path: join(folder, 'out'), filename: 'main.cjs' },
        },
        (_, result) => done(result),
      ),
    );
    expect([stats.toString('errors-warnings'), readdirSync(join(folder, 'out'))]).toEqual([
      'webpack compiled successfully',
      ['main.cjs'],
    ]);
    expect(await outputOf(join(folder, 'out/main.cjs'))).toBe('Event listeners');
  },
);

it.each([
  ['esm', false],
  ['esm', true],
  ['cjs', false],
  ['cjs', true],
] as const)(
  'in a bundle from esbuild (%s, minified: %s), an adapter and the formats work',
  async (format, minify) => {
    const { folder, path } = write(
      'main.mjs',
      `import { NestFactory } from '@nestjs/core';
       import { EventEmitterModule } from '@nestjs/event-emitter';
       import { formatTimeline, LifecycleProcessor, OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
       const imports = [OrderedLifecycleModule.forRoot(), EventEmitterModule.forRoot()];
       NestFactory.createApplicationContext({ module: class App {}, imports }, { logger: false })
         .then((app) => app.get(LifecycleProcessor).plan().entrances[0].name)
         .then((name) => console.log(name, formatTimeline({ spans: [] }, 'svg').slice(0, 4)));`,
    );
    const outfile = join(folder, format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
    // There is no banner that defines require(), so the ESM bundle has to do without one.
    const { warnings } = await build({
      entryPoints: [path],
      outfile,
      format,
      minify,
      bundle: true,
      platform: 'node',
      external: ['@nestjs/*'],
      tsconfigRaw: {},
    });
    expect([warnings, await outputOf(outfile)]).toEqual([[], 'Event listeners <svg']);
  },
);

it('the ESM build imports no module that is faster to require', () => {
  const imports = readFileSync('dist/esm/index.js', 'utf8').matchAll(/^import .*"(.*)";$/gm);
  const ids = [...imports].map(([, id]) => id).filter((id) => !id.startsWith('@nestjs/'));
  expect(ids.sort()).toEqual(['./required.cjs', 'node:module']);
});

it.each(['cjs', 'esm'])(
  'the %s build keeps the names of classes and of stack frames',
  async (build) => {
    const { path } = write(
      'main.mjs',
      `const library = await import('${resolve('dist', build, 'index.js')}');
     console.log(Object.entries(library).filter(([name, value]) => typeof value === 'function' && value.name !== name).length);
     try { library.defineCollection(''); } catch ({ stack }) { console.log(stack); }`,
    );
    expect(await outputOf(path)).toMatch(
      /^0\nOrderedLifecycleError: .*at ArgumentChecks\.mismatch .*at (\w+\.)?defineCollection \S+index\.js:\d{3,}/s,
    );
  },
);

it("loads the timeline's formats only when one is used", async () => {
  const isLoaded = "Object.keys(require.cache).some((path) => path.includes('timeline-formats'))";
  const format =
    "require('nestjs-ordered-lifecycle').formatTimeline({ spans: [] }, 'svg').slice(0, 4)";
  const code = appWith('', `${isLoaded}, ${format}, ${isLoaded}`);
  expect(await outputOf(write('main.cjs', code).path)).toMatch(/^.*false.* <svg .*true.*$/);
});

it.each(['cjs', 'esm'])("leaves the plan's formats out of the core of the %s build", (build) => {
  const hasFormats = (file: string) =>
    readFileSync(resolve('dist', build, file), 'utf8').includes('flowchart');
  expect(['index.js', 'on-demand/plan-and-timeline-formats.cjs'].map(hasFormats)).toEqual([
    false,
    true,
  ]);
});

it('formats a timeline in the ESM build too', async () => {
  const code = `import { formatTimeline } from 'nestjs-ordered-lifecycle';
    console.log(formatTimeline({ spans: [] }, 'svg'));`;
  expect(await outputOf(write('main.mjs', code).path)).toMatch(/^<svg/);
});
