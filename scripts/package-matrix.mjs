// Installs the package outside the checkout, as users do, and boots an app with it: packed and from
// git, on each major of Nest and of Node, as CommonJS, as ESM and inside Jest.
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { install, lowestOf, manifest, run } from './support.mjs';

const NODE_MAJORS = [20, 22, 24];
const NEST_MAJORS = lowestOf('@nestjs/core').map((version) => parseInt(version));
const TOOLS = ['jest', '@jest/globals', '@types/node', 'rxjs', 'reflect-metadata'];
const COMPILER_OPTIONS = {
  target: 'ES2022',
  module: 'NodeNext',
  types: ['node'],
  strict: true,
  skipLibCheck: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

const tsc = resolve('node_modules/typescript/bin/tsc');
const workspace = mkdtempSync(join(tmpdir(), 'package-matrix-'));

function createProject(path, fields = {}) {
  const folder = join(workspace, path);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, ...fields }));
  return folder;
}

function installNode(major) {
  const folder = createProject(`node-${major}`);
  // The package "node" would fetch this one in an install script, which npm may refuse to run.
  const binaries = `node-${process.platform === 'darwin' ? 'bin-darwin' : process.platform}-${process.arch}`;
  install(folder, `${binaries}@${major}`);
  return join(folder, 'node_modules', binaries, 'bin/node');
}

function compileApp(project, type) {
  const folder = createProject(`${project}/${type}`, { type });
  cpSync('test/consumers', folder, { recursive: true });
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: COMPILER_OPTIONS }),
  );
  run(folder, process.execPath, tsc);
  return folder;
}

function checkConsumer(nest, sourceName, source, nodes) {
  const project = `nest-${nest}-${sourceName}`;
  const tools = TOOLS.map((tool) => `${tool}@${manifest.devDependencies[tool]}`);
  install(
    createProject(project),
    source,
    `@nestjs/common@${nest}`,
    `@nestjs/core@${nest}`,
    ...tools,
  );

  for (const type of ['commonjs', 'module']) {
    const folder = compileApp(project, type);
    for (const node of nodes) {
      console.log(`Nest ${nest}, ${sourceName}, ${type}, ${node.match(/node-\d+/)[0]}`);
      run(folder, node, 'main.js');
      // Jest cannot require() Nest 12, which is ESM only, whether this package is there or not.
      if (type === 'commonjs' && nest >= 12) continue;
      const flags = type === 'module' ? ['--experimental-vm-modules', '--no-warnings'] : [];
      run(
        folder,
        node,
        ...flags,
        '../node_modules/jest/bin/jest.js',
        'app.test.js',
        '--transform={}',
        '--reporters=summary',
      );
    }
  }
}

try {
  run('.', 'npm', 'pack', '--loglevel=error', '--pack-destination', workspace);
  const tarball = join(workspace, `${manifest.name}-${manifest.version}.tgz`);
  const nodes = NODE_MAJORS.map(installNode);
  for (const nest of NEST_MAJORS) {
    checkConsumer(nest, 'packed', tarball, nodes);
    checkConsumer(nest, 'git', `git+${pathToFileURL(process.cwd()).href}`, nodes.slice(0, 1));
  }
} finally {
  rmSync(workspace, { recursive: true, force: true });
}
