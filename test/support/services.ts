import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { Program } from '../harness/program.js';
import { killAfterTest } from './programs.js';

export function runService(name: 'redis-server' | 'haproxy', args: string[]) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const path = folders
    .map((folder) => join(folder, name))
    .find((candidate) => existsSync(candidate));
  if (!path) {
    throw new Error(`${name} is not installed. On Debian or Ubuntu: sudo apt-get install ${name}`);
  }
  return killAfterTest(new Program(path, args));
}
