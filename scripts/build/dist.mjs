// Nest 12 is ESM only, and 10 and 11 are CommonJS. Jest loads neither from the other, so both ship.
// Every file that an app loads slows down its cold start, so each build has this layout:
//
//   index.js     the core: all that lib/index.ts imports statically
//   on-demand/   a file for each import() in lib, and one for the formats of the plan and the timeline
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { bundle } from './bundle.mjs';
import { CORE, oneCopyEntry } from './one-copy.mjs';
import { deferFormats, FORMATS_FILE, requirePlugins } from './require-calls.mjs';

export const COMPILED = resolve('.tmp/lib');
const SPLIT = resolve('.tmp/split');
const FORMATS_SOURCE = resolve(COMPILED, 'reports/formats.js');

/** Bundles what tsc has written to `COMPILED`. The given plug-ins can replace those files. */
export async function writeDist(sourcePlugins = []) {
  for (const folder of ['dist', SPLIT]) rmSync(folder, { recursive: true, force: true });

  const [formats] = await bundle(FORMATS_SOURCE, [], {
    format: 'cjs',
    file: `dist/cjs/${FORMATS_FILE}`,
  });
  cpSync(`dist/cjs/${FORMATS_FILE}`, `dist/esm/${FORMATS_FILE}`);

  // The first pass finds out what belongs to the core, and which of its names the other files need.
  const chunks = await bundle(
    resolve(COMPILED, 'index.js'),
    [...sourcePlugins, deferFormats(FORMATS_SOURCE, formats.exports)],
    {
      dir: SPLIT,
      chunkFileNames: '[name].js',
      codeSplitting: { groups: [{ name: CORE, tags: ['$initial'] }] },
    },
  );
  const core = chunks.find(({ name }) => name === CORE);
  const entry = oneCopyEntry(SPLIT, {
    publicNames: chunks.find(({ isEntry }) => isEntry).exports,
    allNames: core.exports,
  });

  // The second pass puts the core into index.js.
  for (const format of ['esm', 'cjs']) {
    const plugins = [entry.plugin, ...requirePlugins(format, resolve(SPLIT, core.fileName))];
    await bundle(entry.path, plugins, {
      format,
      dir: `dist/${format}`,
      entryFileNames: 'index.js',
      chunkFileNames: ({ isDynamicEntry }) =>
        `on-demand/[name]${isDynamicEntry ? '' : '.shared'}.js`,
      dynamicImportInCjs: false,
    });
    cpSync(COMPILED, `dist/${format}`, {
      recursive: true,
      filter: (path) => !path.endsWith('.js'),
    });
  }
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
}
