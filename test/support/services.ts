import { Program } from '../harness/program.js';
import { findService } from '../harness/services.js';
import { killAfterTest } from './programs.js';

export function runService(name: 'redis-server' | 'haproxy', args: string[]) {
  return killAfterTest(new Program(findService(name), args));
}
