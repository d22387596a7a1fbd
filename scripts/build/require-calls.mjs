// Some imports of the core become require() calls, to keep the cold start short:
//
// - The formats of the plan and the timeline. Few apps use them, and formatPlan() cannot await an import().
// - In the ESM build, rxjs and Node's built-in modules. For an import, Node goes through all exports
//   of a module. That takes about 20 ms for rxjs, and 4 ms for the built-in modules together.
//
// Bundlers have to find rxjs and the formats, and they do not follow createRequire(). So the ESM build
// requires those two in a small CommonJS file. It does use createRequire() for built-in modules,
// because a plain require() cannot reach them from inside a bundle that is ESM.
import { readFileSync } from 'node:fs';
import { parseAst } from 'rolldown/parseAst';
import { virtualModule } from './bundle.mjs';

export const FORMATS_FILE = 'on-demand/plan-and-timeline-formats.cjs';
const HELPER_FILE = 'required.cjs';
const HELPER = `./${HELPER_FILE}`;
const LOAD_FORMATS = `() => require('./${FORMATS_FILE}')`;

const external = (path) => ({
  name: `external ${path}`,
  resolveId: (id) => (id === path ? { id, external: true } : null),
});

/** For the first pass. Each function that `source` exports loads the formats when it is called. */
export function deferFormats(source, functionNames) {
  const code = [
    `import { loadFormats } from '${HELPER}';`,
    ...functionNames.map(
      (name) => `export const ${name} = (...args) => loadFormats().${name}(...args);`,
    ),
  ].join('\n');
  const stub = virtualModule('deferred-formats', code, async function (id, importer) {
    return (await this.resolve(id, importer))?.id === source;
  });
  return [external(HELPER), stub];
}

/** Maps each module that the file imports to the specifiers of its import statements. */
function importsOf(path) {
  const { body } = parseAst(readFileSync(path, 'utf8'));
  const imports = new Map();
  for (const { source, specifiers } of body.filter(({ type }) => type === 'ImportDeclaration')) {
    imports.set(source.value, [...(imports.get(source.value) ?? []), ...specifiers]);
  }
  return imports;
}

/** Stands in for the static imports of `id` in the core. */
function requiredModule(id, specifiers, corePath) {
  if (specifiers.some(({ type }) => type === 'ImportNamespaceSpecifier')) {
    throw new Error(`The build does not support "import * from '${id}'" in lib. Import by name.`);
  }
  const names = specifiers.flatMap(({ imported }) => imported?.name ?? []);
  const load =
    id === 'rxjs'
      ? `import { rxjs as exported } from '${HELPER}';`
      : `import { requireBuiltIn } from 'require-built-in';\nconst exported = requireBuiltIn('${id}');`;
  return virtualModule(
    id,
    `${load}\nexport default exported;\nexport const { ${names} } = exported;`,
    (source, importer, { kind }) =>
      source === id && importer === corePath && kind === 'import-statement',
  );
}

function esmPlugins(corePath) {
  const helperFile = {
    ...external(HELPER),
    buildStart() {
      const source = `exports.rxjs = require('rxjs');\nexports.loadFormats = ${LOAD_FORMATS};\n`;
      this.emitFile({ type: 'asset', fileName: HELPER_FILE, source });
    },
  };
  // Any path will do for a built-in module, and a bundle that is CommonJS has no import.meta.url.
  const requireBuiltIn = virtualModule(
    'require-built-in',
    `import { createRequire } from 'node:module';\nexport const requireBuiltIn = createRequire('/');`,
    (id) => id === 'require-built-in',
  );
  const requiredModules = [...importsOf(corePath)]
    .filter(([id]) => id === 'rxjs' || id.startsWith('node:'))
    .map(([id, specifiers]) => requiredModule(id, specifiers, corePath));
  return [helperFile, requireBuiltIn, ...requiredModules];
}

function commonJsPlugins() {
  const code = `export const loadFormats = ${LOAD_FORMATS};`;
  return [external(`./${FORMATS_FILE}`), virtualModule('required', code, (id) => id === HELPER)];
}

/** For the second pass. */
export const requirePlugins = (format, corePath) =>
  format === 'esm' ? esmPlugins(corePath) : commonJsPlugins();
