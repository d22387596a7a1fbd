// Runs tests on other versions of Nest: those given, or else the newest of each older major.
// With --services it runs the tests that need a broker, also with the lowest version of each package.
// With --full it leaves nothing out. With --lowest it tries only those lowest versions.
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { copyWithNest, OLDER_MAJORS } from './nest-copy.mjs';
import { install, lowestOf, manifest, run } from './support.mjs';

const { values, positionals } = parseArgs({
  options: {
    services: { type: 'boolean' },
    full: { type: 'boolean' },
    lowest: { type: 'boolean' },
  },
  allowPositionals: true,
});
const LOWEST = lowestOf('@nestjs/core');
const LOWEST_PACKAGES = Object.entries(JSON.parse(readFileSync('tools/lowest-versions.json'))).map(
  ([name, version]) => `${name}@${version}`,
);

function servicesFor(version) {
  const selection = '--selectProjects services --testPathPatterns';
  if (values.full) return `${selection} entrances adapters queues internals broker trial`;
  // Jest cannot load these packages beside Nest 12, so the newest older major has their suites.
  if (version === OLDER_MAJORS.at(-1)) {
    return `${selection} adapters queues internals -t 'golevelup|sqs|nest-mqtt|without an adapter'`;
  }
  return `${selection} trial -t ' (redis|nats|mqtt-session-qos1|rabbitmq|kafka|bullmq|bull) \\S+ \\S+ is no'`;
}

/** The shared suite of the integrations, with the lowest version of each package, and of Nest. */
function testLowestPackages() {
  console.log('\nThe lowest version of each package');
  const folder = copyWithNest(LOWEST[0].replace(/\.\d+$/, ''));
  install(folder, '--legacy-peer-deps', '--ignore-scripts', '--save-exact', ...LOWEST_PACKAGES);
  const some = values.full ? '' : "-t 'nothing is cut|a pause lets|Terminus'";
  const selection = `--selectProjects packages services --testPathPatterns adapters terminus ${some}`;
  // That install has removed the copy's link to Jest.
  const jest = manifest.scripts.jest.replace('node_modules/', '../../node_modules/');
  run(folder, 'sh', '-c', `${jest} ${selection}`);
}

/** Returns the arguments of each run of Jest. */
function testsFor(version) {
  if (OLDER_MAJORS.includes(version)) {
    if (values.full) return ['--selectProjects library packages processes'];
    // CI has no time for all tests on every major. Each older one gets those of Nest's internals, and a quarter of the rest.
    // The long random tests are about the library's own sorting, and run only on the newest Nest.
    const internals = 'internals planned-hooks hook-dependencies module/hooks lazy-starts';
    const random = 'lifecycle/model properties spring-graphs';
    const shard = `${OLDER_MAJORS.indexOf(version) + 1}/4`;
    const someKindsOfApp = "-t '^(?!(fastify|hybrid|context) ends )'";
    return [
      `--testPathPatterns ${internals} --selectProjects library packages`,
      `--testPathIgnorePatterns ${internals} ${random} --shard ${shard} ${someKindsOfApp} --selectProjects library packages processes`,
    ];
  }
  // The microservices of the oldest Nest do not work with the oldest rxjs, which that copy has.
  const ignored = version === LOWEST[0] ? '--testPathIgnorePatterns entrances/microservices' : '';
  return [`${ignored} --selectProjects library processes`];
}

const defaults = values.full && !values.services ? [...LOWEST, ...OLDER_MAJORS] : OLDER_MAJORS;
const versions = values.lowest ? [] : positionals.length > 0 ? positionals : defaults;
for (const version of versions) {
  console.log(`\nNest ${version}`);
  const folder = copyWithNest(version);
  for (const selection of values.services ? [servicesFor(version)] : testsFor(version)) {
    run(folder, 'sh', '-c', `${manifest.scripts.jest} ${selection}`);
  }
}
if (values.lowest || (values.services && positionals.length === 0)) testLowestPackages();
