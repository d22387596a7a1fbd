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
  // The tests mostly wait for their brokers, so there are more workers than cores.
  const selection = '--maxWorkers 3 --selectProjects services --testPathPatterns';
  if (values.full) return `${selection} entrances adapters queues frozen-broker`;
  // Jest cannot load these packages beside Nest 12, so the newest older major has their suites.
  if (version === OLDER_MAJORS.at(-1)) {
    return `${selection} adapters queues -t '[gG]olevelup|sqs|SQS|nest-mqtt'`;
  }
  return `${selection} entrances -t '^(redis|rabbitmq|bullmq) loses'`;
}

function testsFor(version) {
  if (OLDER_MAJORS.includes(version)) {
    return `--selectProjects library packages processes ${values.full ? '' : "-t '^(?!(fastify|hybrid|context) ends )'"}`;
  }
  // The microservices of the oldest Nest do not work with the oldest rxjs, which that copy has.
  const ignored = version === LOWEST[0] ? '--testPathIgnorePatterns entrances/microservices' : '';
  return `${ignored} --selectProjects library`;
}

const defaults = values.full && !values.services ? [...LOWEST, ...OLDER_MAJORS] : OLDER_MAJORS;
for (const version of positionals.length > 0 ? positionals : defaults) {
  console.log(`\nNest ${version}`);
  const selection = values.services ? servicesFor(version) : testsFor(version);
  run(copyWithNest(version), 'sh', '-c', `${manifest.scripts.jest} ${selection}`);
}
