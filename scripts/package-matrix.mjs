// Installs the package outside the checkout, as users do, and boots an app with it: packed and from
// git, on each major of Nest and of Node, as CommonJS and as ESM, in Jest and Vitest, bundled, and on
// Bun and Deno. The runtimes come from conda-forge, through micromamba.
// Each of these is tried at least once. With --full, each is tried with each major of Nest.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { checkBundles } from './bundlers.mjs';
import { install, lowestOf, manifest, run, toolsManifest } from './support.mjs';

const isFull = process.argv.includes('--full');
const NODE_MAJORS = [20, 22, 24];
const NEST_MAJORS = lowestOf('@nestjs/core').map((version) => parseInt(version));
const TOOLS = ['jest', '@jest/globals', '@types/node', 'rxjs', 'reflect-metadata'];
const RANGES = { ...toolsManifest.dependencies, ...manifest.devDependencies };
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

function installRuntime(spec, program) {
  const prefix = join(workspace, spec.replace('=', '-'));
  const options = ['--quiet', '--yes', '--override-channels', '--channel', 'conda-forge'];
  try {
    run('.', 'micromamba', 'create', ...options, '--prefix', prefix, spec);
  } catch (cause) {
    if (cause.code !== 'ENOENT') throw cause;
    throw new Error('test:package needs micromamba on the PATH, to install Node, Bun and Deno.', {
      cause,
    });
  }
  return { name: spec, path: join(prefix, 'bin', program) };
}

async function pack(name, source) {
  const folder = createProject(name);
  const options = ['--loglevel=error', '--pack-destination', folder];
  await promisify(execFile)('npm', ['pack', source, ...options]);
  return join(folder, `${manifest.name}-${manifest.version}.tgz`);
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

function installConsumer(nest, sourceName, source) {
  const project = `nest-${nest}-${sourceName}`;
  install(
    createProject(project),
    source,
    ...['common', 'core', 'platform-express'].map((part) => `@nestjs/${part}@${nest}`),
    ...TOOLS.map((tool) => `${tool}@${RANGES[tool]}`),
  );
  return ['commonjs', 'module'].map((type) => ({
    nest,
    type,
    title: `Nest ${nest}, ${sourceName}, ${type}`,
    folder: compileApp(project, type),
  }));
}

function checkOnNode({ nest, type, title, folder }, node) {
  console.log(`${title}, ${node.name}`);
  for (const program of ['main.js', 'drain.js', 'both-builds.mjs']) run(folder, node.path, program);
  // Jest cannot require() Nest 12, which is ESM only, whether this package is there or not.
  if (type === 'commonjs' && nest >= 12) return;
  const flags = type === 'module' ? ['--experimental-vm-modules', '--no-warnings'] : [];
  const jest = ['../node_modules/jest/bin/jest.js', 'app.test.js'];
  run(folder, node.path, ...flags, ...jest, '--transform={}', '--reporters=summary');
}

async function checkOnOtherTools({ title, folder }, { bun, deno }) {
  console.log(`${title}, Vitest, webpack, ncc, esbuild, Bun and Deno`);
  run(folder, resolve('node_modules/.bin/vitest'), 'run', 'vitest.spec', '--reporter=dot');
  await checkBundles(folder, workspace);
  for (const program of ['main.js', 'drain.js']) {
    run(folder, bun.path, program);
    run(folder, deno.path, 'run', '--allow-all', '--node-modules-dir=manual', program);
  }
}

// This is npm's own first step in an install from git: it clones, installs, builds and packs.
// It runs beside the other checks.
const fromGit = Promise.allSettled([pack('git', `git+${pathToFileURL(process.cwd()).href}`)]);
try {
  const packed = await pack('packed', '.');
  const nodes = NODE_MAJORS.map((major) => installRuntime(`nodejs=${major}`, 'node'));
  const others = { bun: installRuntime('bun=1', 'bun'), deno: installRuntime('deno=2', 'deno') };
  for (const [index, nest] of NEST_MAJORS.entries()) {
    for (const consumer of installConsumer(nest, 'packed', packed)) {
      for (const node of isFull ? nodes : [nodes[index % nodes.length]]) {
        checkOnNode(consumer, node);
      }
      if (isFull || nest === NEST_MAJORS.at(consumer.type === 'module' ? -1 : -2)) {
        await checkOnOtherTools(consumer, others);
      }
    }
  }
  const [{ value: cloned, reason }] = await fromGit;
  if (reason) throw reason;
  for (const nest of isFull ? NEST_MAJORS : NEST_MAJORS.slice(0, 1)) {
    for (const consumer of installConsumer(nest, 'git', cloned)) checkOnNode(consumer, nodes[0]);
  }
} finally {
  await fromGit;
  rmSync(workspace, { recursive: true, force: true });
}
