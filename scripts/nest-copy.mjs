// A copy of the project under .tmp that has another version of Nest, and finds all else further up.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { resolve } from 'node:path';
import { install, lowestOf, manifest, toolsManifest } from './support.mjs';

const NEST_PACKAGES = [
  'testing',
  'microservices',
  'websockets',
  'platform-express',
  'platform-fastify',
  'platform-socket.io',
  'platform-ws',
];

/** The packages around Nest, in the versions that go with each older major. */
const ECOSYSTEM = {
  10: `@nestjs/graphql@12 @nestjs/apollo@12 @apollo/server@4 @nestjs/schedule@4 @nestjs/event-emitter@2
    @nestjs/bullmq@10 @nestjs/bull@10 @nestjs/cqrs@10 @nestjs/terminus@10 @nestjs/throttler@6 bullmq@5 nats@2
    @golevelup/nestjs-rabbitmq@5 @ssut/nestjs-sqs@3 nest-mqtt@0.2 @graphql-yoga/nestjs@3`,
  11: `@nestjs/graphql@13 @nestjs/apollo@13 @apollo/server@5 @nestjs/schedule@6 @nestjs/event-emitter@3
    @nestjs/bullmq@11 @nestjs/bull@11 @nestjs/cqrs@11 @nestjs/terminus@11 @nestjs/throttler@6 bullmq@5 nats@2
    @golevelup/nestjs-rabbitmq@9 @ssut/nestjs-sqs@3 nest-mqtt@0.2 @graphql-yoga/nestjs@3`,
};
const COPIED = ['lib', 'test', 'dist', '.tmp/build', 'jest.config.mjs', 'tsconfig.json'];

export const OLDER_MAJORS = Object.keys(ECOSYSTEM);

function packagesFor(version) {
  // The oldest Nest is also the place to try the oldest of the other peers.
  const isOldest = version === lowestOf('@nestjs/core')[0];
  return [
    ...['rxjs', 'reflect-metadata'].map(
      (peer) => `${peer}@${isOldest ? lowestOf(peer)[0] : manifest.devDependencies[peer]}`,
    ),
    `@nestjs/common@${version}`,
    `@nestjs/core@${version}`,
    // Not every package was published in every patch version.
    ...NEST_PACKAGES.map((part) => `@nestjs/${part}@~${version}`),
    ...(ECOSYSTEM[version]?.split(/\s+/) ?? []),
  ];
}

/** Takes a major or an exact version, and returns the folder. An install is kept for the day. */
export function copyWithNest(version) {
  const folder = resolve(`.tmp/nest-${version}`);
  const packages = packagesFor(version);
  const { name, type, exports } = manifest;
  const overrides = { '@fastify/middie': toolsManifest.overrides['@fastify/middie'] };
  const ownManifest = JSON.stringify({ name, type, exports, overrides });
  const stamp = {
    path: `${folder}/installed`,
    text: `${new Date().toDateString()} ${packages} ${ownManifest}`,
  };

  if (!existsSync(stamp.path) || readFileSync(stamp.path, 'utf8') !== stamp.text) {
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    writeFileSync(`${folder}/package.json`, ownManifest);
    install(folder, '--legacy-peer-deps', '--ignore-scripts', ...packages);
    symlinkSync('../../../node_modules/jest', `${folder}/node_modules/jest`);
    writeFileSync(stamp.path, stamp.text);
  }
  for (const path of COPIED) {
    rmSync(`${folder}/${path}`, { recursive: true, force: true });
    cpSync(path, `${folder}/${path}`, { recursive: true });
  }
  return folder;
}
