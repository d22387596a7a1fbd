// Installs the newest version of each @nestjs package, a new major too. "npm run setup" undoes that,
// and most scripts begin with it. So run the tests with --ignore-scripts, as "test:newest" does.
import { linkTools, toolNames } from './packages.mjs';
import { install, manifest } from './support.mjs';

function installNewest(folder, names) {
  const newest = names
    .filter((name) => name.startsWith('@nestjs/'))
    .map((name) => `${name}@latest`);
  install(folder, '--no-save', '--force', '--ignore-scripts', ...newest);
}

installNewest('.', Object.keys(manifest.devDependencies));
installNewest('tools', toolNames());
linkTools();
