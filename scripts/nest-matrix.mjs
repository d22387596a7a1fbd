// Runs the library's tests on other versions of Nest: those given, or else the lowest and the newest
// of each major. Each gets a copy under .tmp with its own Nest, and finds all else further up.
import { cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { install, lowestOf, manifest, run } from './support.mjs';

const NEST_PACKAGES = [
  'testing',
  'microservices',
  'websockets',
  'platform-express',
  'platform-fastify',
  'platform-socket.io',
  'platform-ws',
];
const COPIED = ['lib', 'test', 'dist', '.tmp/build', 'jest.config.mjs', 'tsconfig.json'];

const lowest = lowestOf('@nestjs/core');
const asked = process.argv.slice(2);
const versions =
  asked.length > 0 ? asked : lowest.flatMap((version) => [version, version.split('.')[0]]);

for (const version of versions) {
  console.log(`\nNest ${version}`);
  const folder = resolve(`.tmp/nest-${version}`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const path of COPIED) cpSync(path, `${folder}/${path}`, { recursive: true });
  const { name, type, exports, overrides } = manifest;
  writeFileSync(`${folder}/package.json`, JSON.stringify({ name, type, exports, overrides }));

  // The oldest Nest is also the place to try the oldest of the other peers.
  const peers = ['rxjs', 'reflect-metadata'].map(
    (peer) =>
      `${peer}@${version === lowest[0] ? lowestOf(peer)[0] : manifest.devDependencies[peer]}`,
  );
  install(
    folder,
    '--legacy-peer-deps',
    '--ignore-scripts',
    ...peers,
    `@nestjs/common@${version}`,
    `@nestjs/core@${version}`,
    // Not every package was published in every patch version.
    ...NEST_PACKAGES.map((part) => `@nestjs/${part}@~${version}`),
  );
  symlinkSync(resolve('node_modules/jest'), `${folder}/node_modules/jest`);
  run(folder, 'sh', '-c', `${manifest.scripts.jest} --selectProjects library`);
}
