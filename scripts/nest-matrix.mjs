// Runs the tests on other versions of Nest: those given, or else the lowest of each major and the
// newest of the older ones. The newest also get the tests of the packages around Nest.
import { copyWithNest, OLDER_MAJORS } from './nest-copy.mjs';
import { lowestOf, manifest, run } from './support.mjs';

const asked = process.argv.slice(2);

for (const version of asked.length > 0 ? asked : [...lowestOf('@nestjs/core'), ...OLDER_MAJORS]) {
  console.log(`\nNest ${version}`);
  const projects = OLDER_MAJORS.includes(version) ? 'library packages' : 'library';
  run(copyWithNest(version), 'sh', '-c', `${manifest.scripts.jest} --selectProjects ${projects}`);
}
