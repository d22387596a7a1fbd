// The repository has two packages, each with its own lock file:
//
//   package.json         what the build and the sample need. An install from git fetches only this.
//   tools/package.json   what the tests, checks and benchmarks need.
//
// Each dependency of tools/ gets a symbolic link in the root's node_modules, so all code finds it
// there, Nest included. In the other direction, tools/package.json takes Nest, rxjs and TypeScript
// from the root with "file:", so each of them exists only once.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';

const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const lockedPackages = (folder) => readJson(folder, 'package-lock.json').packages;

/** The dependencies of tools/, without those that it takes from the root. */
export function toolNames() {
  return Object.entries(readJson('tools/package.json').dependencies)
    .filter(([, range]) => !range.startsWith('file:../'))
    .map(([name]) => name);
}

function matchesLockFile(folder) {
  return Object.entries(lockedPackages(folder))
    .filter(([path]) => path.startsWith('node_modules/'))
    .every(([path, { version, link, optional }]) => {
      // npm leaves out an optional package that is for another platform.
      if (!existsSync(join(folder, path, 'package.json'))) return optional;
      return link || readJson(folder, path, 'package.json').version === version;
    });
}

export function installIfNeeded(folder) {
  if (matchesLockFile(folder)) return;
  console.log(`Installing the packages of ${join(folder, 'package-lock.json')}`);
  // This file is npm's cache of what is installed, and it may be as wrong as the folder.
  rmSync(join(folder, 'node_modules/.package-lock.json'), { force: true });
  // Like "npm ci", this follows the lock file and never changes it, but it keeps what is right.
  // No dependency needs its install script, and the root's own script would only build twice.
  execSync('npm install --no-save --include=dev --ignore-scripts --no-audit --loglevel=error', {
    cwd: folder,
    stdio: 'inherit',
  });
}

/** The link is relative, so it still works in a copy of the checkout. */
function linkFromRoot(path) {
  const target = join('tools', path);
  if (existsSync(path) && realpathSync(path) === realpathSync(target)) return;
  rmSync(path, { recursive: true, force: true });
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(relative(dirname(path), target), path);
}

/** "npm install" and "npm ci" remove these links from the root, and this puts them back. */
export function linkTools() {
  const [inRoot, inTools] = ['.', 'tools'].map(lockedPackages);
  for (const name of toolNames()) {
    const path = `node_modules/${name}`;
    const tool = inTools[path];
    if (!tool) {
      throw new Error(`tools/package-lock.json lacks ${name}. Run: npm install --prefix tools`);
    }
    if (!inRoot[path]) {
      linkFromRoot(path);
      for (const command in tool.bin) linkFromRoot(`node_modules/.bin/${command}`);
    } else if (inRoot[path].version !== tool.version) {
      throw new Error(
        `Tests would get the root's ${name} ${inRoot[path].version}, and not ${tool.version} from tools/. ` +
          `Use the root's version, or another name: npm install --prefix tools other-name@npm:${name}`,
      );
    }
  }
}
