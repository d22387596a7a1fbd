// An app can load both builds, one by import and one by require(). Nest would then see two classes
// for each of our providers. So the first build stores its core in a slot on a class of Nest, and
// both builds export what is in that slot. The on-demand files also read the core from the slot,
// so index.js does not have to export internal names for them.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { manifest } from '../support.mjs';

/** The name of the chunk. No file in lib has it, so the bundler never has to rename the chunk. */
export const CORE = `${manifest.name}-core`;

const ENTRY_FROM_ON_DEMAND = '../index.js';
const SLOT = `import { ModulesContainer } from '@nestjs/core';
const key = Symbol.for('${manifest.name}@${manifest.version}');`;

const list = (names, write) => `{ ${names.map(write).join(', ')} }`;

/** The variables get other names, or the bundler would rename the classes themselves. */
const exportFromSlot = (names) =>
  `const ${list(names, (name) => `${name}: ${name}_`)} = ModulesContainer[key];
export ${list(names, (name) => `${name}_ as ${name}`)};`;

/** Writes the entry beside the chunks in `folder`. Returns its path, and the plug-in to bundle it with. */
export function oneCopyEntry(folder, { publicNames, allNames }) {
  const [path, slotPath] = ['entry', 'slot'].map((name) => resolve(folder, `${name}.mjs`));
  writeFileSync(
    path,
    `import * as core from './${CORE}.js';
${SLOT}
const value = ${list(allNames, (name) => `${name}: core.${name}`)};
if (!ModulesContainer[key]) Object.defineProperty(ModulesContainer, key, { value });
${exportFromSlot(publicNames)}`,
  );
  // After jest.resetModules() an on-demand file meets a new copy of Nest, whose slot is still empty.
  writeFileSync(
    slotPath,
    `import '${ENTRY_FROM_ON_DEMAND}';\n${SLOT}\n${exportFromSlot(allNames)}`,
  );

  const resolveId = (id, importer) => {
    if (id === ENTRY_FROM_ON_DEMAND) return { id, external: true };
    return id === `./${CORE}.js` && importer !== path ? slotPath : null;
  };
  return { path, plugin: { name: 'core-from-slot', resolveId } };
}
