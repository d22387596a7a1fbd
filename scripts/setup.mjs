// Installs what is missing or differs from the lock files. With --no-tools, it installs only what
// the build and the sample need. This runs on a fresh clone, so it must not import any package.
import { parseArgs } from 'node:util';
import { installIfNeeded, linkTools } from './packages.mjs';

const { values } = parseArgs({ options: { 'no-tools': { type: 'boolean' } } });

installIfNeeded('.');
if (!values['no-tools']) {
  installIfNeeded('tools');
  linkTools();
}
