// Bundles a consumer's main.js with all that it needs, and runs it where there is no node_modules.
import { mkdtempSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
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

export async function checkBundles(folder, workspace) {
  for (const bundle of [withWebpack, withNcc]) {
    const path = mkdtempSync(join(workspace, 'bundle-'));
    await bundle(folder, path);
    run(path, process.execPath, 'index.js');
  }
}
