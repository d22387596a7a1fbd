// Installs the newest version of Nest and of each package that has an integration, a new major too.
// "npm run setup" undoes that, and most scripts begin with it. So run the tests with
// --ignore-scripts, as "test:newest" does.
import { readFileSync } from 'node:fs';
import { linkTools, toolNames } from './packages.mjs';
import { install, manifest } from './support.mjs';

/** The packages that the integrations attach to, and the clients of their brokers and sockets. */
const INTEGRATED = new Set([
  ...Object.keys(JSON.parse(readFileSync('tools/lowest-versions.json'))),
  '@aws-sdk/client-sqs',
  '@grpc/grpc-js',
  '@nats-io/transport-node',
  '@nestjs-plugins/nestjs-nats-jetstream-transport',
  'graphql-ws',
  'socket.io-client',
  'ws',
]);

function installNewest(folder, names) {
  const newest = names
    .filter((name) => name.startsWith('@nestjs/') || INTEGRATED.has(name))
    .map((name) => `${name}@latest`);
  install(folder, '--no-save', '--force', '--ignore-scripts', ...newest);
}

installNewest('.', Object.keys(manifest.devDependencies));
installNewest('tools', toolNames());
linkTools();
