// Runs the tests on other versions of Nest: those given, or else the lowest of each major and the
// newest of the older ones. The newest also get the packages around Nest, and with --services the brokers.
import { parseArgs } from 'node:util';
import { copyWithNest, OLDER_MAJORS } from './nest-copy.mjs';
import { lowestOf, manifest, run } from './support.mjs';

const { values, positionals } = parseArgs({
  options: { services: { type: 'boolean' } },
  allowPositionals: true,
});
const defaults = values.services ? OLDER_MAJORS : [...lowestOf('@nestjs/core'), ...OLDER_MAJORS];

function selectionFor(version) {
  if (values.services) return 'test/services/entrances --runInBand --selectProjects services';
  // The microservices of the oldest Nest do not work with the oldest rxjs, which that copy has.
  const ignored =
    version === lowestOf('@nestjs/core')[0]
      ? '--testPathIgnorePatterns entrances/microservices'
      : '';
  const projects = OLDER_MAJORS.includes(version) ? 'library packages' : 'library';
  return `${ignored} --maxWorkers 2 --selectProjects ${projects}`;
}

for (const version of positionals.length > 0 ? positionals : defaults) {
  console.log(`\nNest ${version}`);
  run(copyWithNest(version), 'sh', '-c', `${manifest.scripts.jest} ${selectionFor(version)}`);
}
