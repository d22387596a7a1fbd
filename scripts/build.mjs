// Nest 12 is ESM only, and 10 and 11 are CommonJS. Jest loads neither from the other, so both ship.
// Each is bundled, since loading a hundred files would slow down every cold start.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { rolldown } from 'rolldown';

const COMPILED = './.tmp/lib';
const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

/** Bundles only our own files. */
const open = (input) =>
  rolldown({ input, platform: 'node', tsconfig: false, external: /^(node:|@?[a-z][\w-]+(\/|$))/ });

/** An app that reaches both builds gets the classes of the first, which its copy of Nest remembers. */
function entryOf(exported) {
  return `import { ModulesContainer } from '@nestjs/core';
import * as own from './index.js';

const key = Symbol.for('${name}@${version}');
if (!ModulesContainer[key]) Object.defineProperty(ModulesContainer, key, { value: own });
export const { ${exported.join(', ')} } = ModulesContainer[key];
`;
}

/** Before Nest 12 nothing else imports rxjs, whose many exports Node is slow to find. It is one copy either way. */
function requireRxjs(folder) {
  const code = readFileSync(`${folder}/core.js`, 'utf8');
  const [statement, names] = /^import \{ (.*) \} from "rxjs";$/m.exec(code);
  const exported = names.split(', ').map((each) => `exports.${each} = rxjs.${each};\n`);
  writeFileSync(`${folder}/rxjs.cjs`, `const rxjs = require('rxjs');\n${exported.join('')}`);
  writeFileSync(
    `${folder}/core.js`,
    code.replace(statement, `import { ${names} } from "./rxjs.cjs";`),
  );
}

for (const folder of ['dist', COMPILED]) rmSync(folder, { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.lib.json'], { stdio: 'inherit' });

const { output } = await (await open(`${COMPILED}/index.js`)).generate();
writeFileSync(`${COMPILED}/entry.js`, entryOf(output.find(({ isEntry }) => isEntry).exports));

const bundle = await open({ index: `${COMPILED}/entry.js` });
for (const format of ['esm', 'cjs']) {
  await bundle.write({
    format,
    dir: `dist/${format}`,
    chunkFileNames: ({ isDynamicEntry, name }) =>
      name === 'core' ? '[name].js' : `adapters/${isDynamicEntry ? '' : 'shared/'}[name].js`,
    codeSplitting: {
      groups: [{ name: 'core', tags: ['$initial'], test: (id) => !id.endsWith('entry.js') }],
    },
    dynamicImportInCjs: false,
    minifyInternalExports: false,
    comments: { jsdoc: false },
  });
  cpSync(COMPILED, `dist/${format}`, { recursive: true, filter: (path) => !path.endsWith('.js') });
}
requireRxjs('dist/esm');
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
