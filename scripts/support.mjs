import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

export const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
export const toolsManifest = JSON.parse(readFileSync('tools/package.json', 'utf8'));

/** The lowest versions that a peer range admits: `^10.1.0 || ^11.0.0` gives 10.1.0 and 11.0.0. */
export const lowestOf = (peer) => manifest.peerDependencies[peer].match(/\d+\.\d+\.\d+/g);

export function run(cwd, command, ...args) {
  execFileSync(command, args, { cwd, stdio: 'inherit' });
}

export function install(cwd, ...args) {
  run(cwd, 'npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', ...args);
}
