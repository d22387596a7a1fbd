// Runs a shell command here, and then in a copy of the project on each older major of Nest.
import { copyWithNest, OLDER_MAJORS } from './nest-copy.mjs';
import { run } from './support.mjs';

const command = process.argv.slice(2).join(' ');

run('.', 'sh', '-c', command);
for (const major of OLDER_MAJORS) {
  console.log(`\nNest ${major}`);
  run(copyWithNest(major), 'sh', '-c', command);
}
