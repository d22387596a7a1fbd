// Nest 12 is ESM only, and 10 and 11 are CommonJS. Jest loads neither from the other, so both ship.
// Each is one file and its adapters, since every further file slows down a cold start.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, resolve } from 'node:path';
import { rolldown } from 'rolldown';

const COMPILED = resolve('.tmp/lib');
const SPLIT = resolve('.tmp/split');
const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

/** Where a copy of Nest remembers the first build that an app has loaded, so that it gets only one. */
const SLOT = `import { ModulesContainer } from '@nestjs/core';
const key = Symbol.for('${name}@${version}');`;

const ENTRY_FROM_SLOT = '../../index.js';
/** Few apps draw a timeline, and `formatTimeline()` cannot await an import. So it is required at its first use. */
const FORMATS = {
  source: 'reports/timeline-formats/render-timeline.js',
  file: 'timeline-formats.cjs',
};
const LAZY_RENDER = `(...args) => require('./${FORMATS.file}').renderTimeline(...args)`;
const OUTPUT = { minifyInternalExports: false, comments: { jsdoc: false } };

/** Bundles only our own files. */
const open = (input, plugins) =>
  rolldown({
    input,
    plugins,
    platform: 'node',
    tsconfig: false,
    makeAbsoluteExternalsRelative: false,
    external: /^(node:|@?[a-z][\w-]+(\/|$))/,
  });

/** Into the core and the adapters. Returns the names that the core gives to users, and to adapters too. */
async function split() {
  const resolveId = (id) =>
    id.endsWith('/render-timeline.js') ? { id: 'timeline-formats', external: true } : null;
  const bundle = await open({ index: `${COMPILED}/index.js` }, [{ name: 'formats', resolveId }]);
  const { output } = await bundle.write({
    ...OUTPUT,
    dir: SPLIT,
    chunkFileNames: '[name].js',
    codeSplitting: { groups: [{ name: 'core', tags: ['$initial'] }] },
  });
  const exportsOf = (chunk) => output.find((each) => each.name === chunk).exports;
  return { publicNames: exportsOf('index'), allNames: exportsOf('core') };
}

/** The core goes into the entry. Adapters reach it through the slot, so the entry exports no internals. */
function join({ publicNames, allNames }) {
  const list = (names, write) => `{ ${names.map(write).join(', ')} }`;
  // Under other names, or the bundler would rename the classes themselves.
  const exportFromSlot = (names) =>
    `const ${list(names, (each) => `${each}: ${each}_`)} = ModulesContainer[key];
export ${list(names, (each) => `${each}_ as ${each}`)};`;
  writeFileSync(
    `${SPLIT}/index.js`,
    `import * as core from './core.js';
${SLOT}
const value = ${list(allNames, (each) => `${each}: core.${each}`)};
if (!ModulesContainer[key]) Object.defineProperty(ModulesContainer, key, { value });
${exportFromSlot(publicNames)}`,
  );
  // After jest.resetModules() an adapter meets a new copy of Nest, whose slot the entry has to fill.
  writeFileSync(
    `${SPLIT}/slot.js`,
    `import '${ENTRY_FROM_SLOT}';\n${SLOT}\n${exportFromSlot(allNames)}`,
  );
  const resolveId = (id, importer) => {
    if (id === ENTRY_FROM_SLOT) return { id, external: true };
    const isOfAdapter = id === './core.js' && basename(importer) !== 'index.js';
    return isOfAdapter ? resolve(SPLIT, 'slot.js') : null;
  };
  return open({ index: `${SPLIT}/index.js` }, [{ name: 'slot', resolveId }]);
}

/**
 * For an `import`, Node goes through all exports of rxjs or of a built-in module, and for a
 * `require()` it does not. It is one copy either way.
 */
function requireSlowImports(folder) {
  const code = readFileSync(`${folder}/index.js`, 'utf8');
  const slowImport = /^import \{ (.*) \} from "(rxjs|node:\w+|timeline-formats)";\n/gm;
  const statements = [...code.matchAll(slowImport)];
  const lines = statements.flatMap(([, bindings, id]) => {
    if (id === 'timeline-formats') return `exports.renderTimeline = ${LAZY_RENDER};\n`;
    // In a bundle that is ESM, require() may not reach a built-in module.
    const builtIn = id === 'rxjs' ? '' : `process.getBuiltinModule?.('${id}') ?? `;
    const names = bindings.split(', ').map((binding) => binding.split(' as ')[0]);
    return names.map((each) => `exports.${each} = (${builtIn}require('${id}')).${each};\n`);
  });
  const bindings = statements.map(([, each]) => each).join(', ');
  writeFileSync(`${folder}/required.cjs`, lines.join(''));
  writeFileSync(
    `${folder}/index.js`,
    code.replace(slowImport, (statement) =>
      statement === statements[0][0] ? `import { ${bindings} } from "./required.cjs";\n` : '',
    ),
  );
}

for (const folder of ['dist', COMPILED, SPLIT]) rmSync(folder, { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.lib.json'], { stdio: 'inherit' });

const bundle = await join(await split());
const formats = await open(`${COMPILED}/${FORMATS.source}`);
for (const format of ['esm', 'cjs']) {
  await bundle.write({
    ...OUTPUT,
    format,
    dir: `dist/${format}`,
    chunkFileNames: ({ isDynamicEntry }) => `adapters/${isDynamicEntry ? '' : 'shared/'}[name].js`,
    dynamicImportInCjs: false,
  });
  await formats.write({ ...OUTPUT, format: 'cjs', file: `dist/${format}/${FORMATS.file}` });
  cpSync(COMPILED, `dist/${format}`, { recursive: true, filter: (path) => !path.endsWith('.js') });
}
requireSlowImports('dist/esm');
const commonJs = readFileSync('dist/cjs/index.js', 'utf8');
writeFileSync(
  'dist/cjs/index.js',
  commonJs.replace('require("timeline-formats")', `{ renderTimeline: ${LAZY_RENDER} }`),
);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
