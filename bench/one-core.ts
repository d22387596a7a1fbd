import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** The numbers of the cores that this process may use, from a list such as `0-3,8`. */
function allowedCores(): number[] {
  const [, list] = /Cpus_allowed_list:\s*(\S+)/.exec(
    readFileSync('/proc/self/status', 'utf8'),
  ) as RegExpExecArray;
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

function pin(pid: number, cores: readonly number[]): void {
  execFileSync('taskset', ['--all-tasks', '--pid', '--cpu-list', cores.join(), String(pid)]);
}

/**
 * Has the processes take turns on one core, and keeps this one off it. A machine's speed changes
 * from one second to the next, and this way each of them meets the same changes. It needs Linux.
 */
export async function onOneCore<T>(pids: readonly number[], measure: () => Promise<T>): Promise<T> {
  const cores = allowedCores();
  if (cores.length < 2) throw new Error('This benchmark needs two cores.');
  pids.forEach((pid) => pin(pid, cores.slice(0, 1)));
  pin(process.pid, cores.slice(1));
  try {
    return await measure();
  } finally {
    pin(process.pid, cores);
  }
}
