// Puts the newest version of each @nestjs package into node_modules, a new major too. "npm ci" undoes it.
import { install, manifest } from './support.mjs';

const packages = Object.keys(manifest.devDependencies).filter((name) =>
  name.startsWith('@nestjs/'),
);
install('.', '--no-save', '--force', ...packages.map((name) => `${name}@latest`));
