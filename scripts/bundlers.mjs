// Bundles a consumer's main.js with all that it needs, and runs it where there is no node_modules.
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import webpack from 'webpack';
import { run } from './support.mjs';

/** What Nest loads only if it is installed, and what every app's configuration has to ignore. */
const OPTIONAL_IN_NEST =
  /^(@nestjs\/(microservices|websockets|platform-socket\.io)|class-(validator|transformer)|cache-manager)/;

async function withWebpack(folder, path) {
  const stats = await promisify(webpack)({
    mode: 'none',
    target: 'node',
    entry: join(folder, 'main.js'),
    output: { path, filename: 'index.js' },
    plugins: [
      new webpack.IgnorePlugin({ resourceRegExp: OPTIONAL_IN_NEST, contextRegExp: /@nestjs/ }),
    ],
  });
  if (stats.hasErrors()) throw new Error(stats.toString('errors-only'));
}

function withNcc(folder, path) {
  run(folder, resolve('node_modules/.bin/ncc'), 'build', 'main.js', '--quiet', '--out', path);
}

/** Nest and Express call require(), so every app's ESM bundle has to define that function. */
const DEFINE_REQUIRE = `import { createRequire as createBundleRequire } from 'node:module';
const require = createBundleRequire(import.meta.url);`;

async function withEsbuild(folder, path, format) {
  const ignoreOptional = (bundler) =>
    bundler.onResolve({ filter: OPTIONAL_IN_NEST }, () => ({ external: true }));
  await build({
    entryPoints: [join(folder, 'main.js')],
    outfile: join(path, 'index.js'),
    format,
    bundle: true,
    minify: true,
    platform: 'node',
    banner: { js: format === 'esm' ? DEFINE_REQUIRE : '' },
    plugins: [{ name: 'ignore-optional', setup: ignoreOptional }],
  });
  const type = format === 'esm' ? 'module' : 'commonjs';
  writeFileSync(join(path, 'package.json'), JSON.stringify({ type }));
}

const BUNDLERS = [
  withWebpack,
  withNcc,
  (folder, path) => withEsbuild(folder, path, 'cjs'),
  (folder, path) => withEsbuild(folder, path, 'esm'),
];

export async function checkBundles(folder, workspace) {
  for (const bundle of BUNDLERS) {
    const path = mkdtempSync(join(workspace, 'bundle-'));
    await bundle(folder, path);
    run(path, process.execPath, 'index.js');
  }
}
