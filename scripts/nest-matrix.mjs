// Runs tests on other versions of Nest: those given, or else the newest of each older major.
// With --services it runs the tests that need a broker. With --full it leaves nothing out.
import { parseArgs } from 'node:util';
import { copyWithNest, OLDER_MAJORS } from './nest-copy.mjs';
import { lowestOf, manifest, run } from './support.mjs';

const { values, positionals } = parseArgs({
  options: { services: { type: 'boolean' }, full: { type: 'boolean' } },
  allowPositionals: true,
});
const LOWEST = lowestOf('@nestjs/core');

function servicesFor(version) {
  const selection = '--selectProjects services --testPathPatterns';
  if (values.full) return `${selection} entrances adapters queues internals frozen-broker`;
  // Jest cannot load these packages beside Nest 12, so the newest older major has their suites.
  if (version === OLDER_MAJORS.at(-1)) {
    return `${selection} adapters queues internals -t 'golevelup|sqs|nest-mqtt|without an adapter'`;
  }
  return `${selection} entrances -t '^(redis|nats|bullmq|bull) loses'`;
}

function testsFor(version) {
  if (OLDER_MAJORS.includes(version)) {
    const someKindsOfApp = "-t '^(?!(fastify|hybrid|context) ends )'";
    return `--selectProjects library packages processes ${values.full ? '' : someKindsOfApp}`;
  }
  // The microservices of the oldest Nest do not work with the oldest rxjs, which that copy has.
  const ignored = version === LOWEST[0] ? '--testPathIgnorePatterns entrances/microservices' : '';
  return `${ignored} --selectProjects library processes`;
}

const defaults = values.full && !values.services ? [...LOWEST, ...OLDER_MAJORS] : OLDER_MAJORS;
for (const version of positionals.length > 0 ? positionals : defaults) {
  console.log(`\nNest ${version}`);
  const selection = values.services ? servicesFor(version) : testsFor(version);
  run(copyWithNest(version), 'sh', '-c', `${manifest.scripts.jest} ${selection}`);
}
