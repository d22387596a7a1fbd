// Takes one request through an entrance on plain Nest, and prints the private members that were not there.
// A member that ends in "()" has to be called on the way. Any other has to be set on the instance afterwards.
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Database, defineEntrance, serverOptions } from '../harness/entrance-modules.js';
import { SENDERS } from '../harness/senders.js';

const [entrance, port, json] = process.argv.slice(2);
const place = { entrance, port: Number(port), name: `internals-${entrance}` };
const classes: [specifier: string, name: string, members: string[]][] = JSON.parse(json);
const called = new Set<string>();
const instances = new Map<string, any>();
let isHandled = false;

for (const [specifier, name, members] of classes) {
  // Nest and the packages built on it may load either build of a package.
  const builds = [await import(specifier), createRequire(import.meta.url)(specifier)];
  for (const prototype of new Set(builds.map((each) => (each[name] ?? each).prototype))) {
    for (const member of members.filter((each) => each.endsWith('()'))) {
      const original = prototype[member.slice(0, -2)];
      prototype[member.slice(0, -2)] = function (...args: unknown[]) {
        called.add(`${name}#${member}`);
        if (!instances.has(name)) instances.set(name, this);
        return original.apply(this, args);
      };
    }
  }
}

const findMissing = () =>
  classes.flatMap(([, name, members]) =>
    members
      .filter((member) =>
        member.endsWith('()')
          ? !called.has(`${name}#${member}`)
          : member.split('.').reduce((owner, key) => owner?.[key], instances.get(name)) == null,
      )
      .map((member) => `${name}#${member}`),
  );

async function work(id: number) {
  isHandled = true;
  return { id };
}

@Global()
@Module({ providers: [{ provide: Database, useValue: { work } }], exports: [Database] })
class DatabaseModule {}

const { imports = [], ...parts } = await defineEntrance(place, { isPlain: true });

@Module({ imports: [DatabaseModule, ...imports], ...parts })
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: false });
if (parts.controllers) app.connectMicroservice(serverOptions(place));
await app.startAllMicroservices();
// The sender of SQS creates the queue, which has to exist before the consumer starts.
const sender = await SENDERS[entrance]!(entrance, place.port, place.name);
await app.init();
await sender.send(0);
// A queue confirms a job after its handler has returned.
for (let left = 1000; left > 0 && !(isHandled && findMissing().length === 0); left--) {
  await sleep(10);
}
console.log(`missing: ${JSON.stringify(isHandled ? findMissing() : ['the handler'])}`);
process.exit(0);
