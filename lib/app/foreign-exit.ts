import { writeSync } from 'node:fs';
import { listenOnProcess } from '../common/process-events.js';
import { printable } from '../common/text.js';

/** For each shutdown under way, whether an exit would still cut it short. */
const shutdowns = new Set<() => boolean>();
let stopListening: (() => void) | undefined;
let exitLine: string | undefined;
let isOwnExit = false;

/**
 * Writes a line to stderr if other code calls `process.exit()` in the middle of a shutdown, as the
 * usual SIGTERM listener of OpenTelemetry does. Call the returned function when the shutdown is over.
 */
export function watchForForeignExit(isUnfinished: () => boolean = () => true): () => void {
  if (shutdowns.size === 0) stopListening = listenOnProcess('exit', reportForeignExit);
  shutdowns.add(isUnfinished);
  return () => {
    if (shutdowns.delete(isUnfinished) && shutdowns.size === 0) stopListening?.();
  };
}

/** In an `exit` listener: whether other code has cut a shutdown short. */
export function hasForeignExit(): boolean {
  return exitLine !== undefined;
}

/** The library's own way to exit. Without a code, it keeps `process.exitCode`. */
export function exitProcess(code?: number): never {
  isOwnExit = true;
  // process.exit(undefined) would reset the code to 0.
  return process.exit(code ?? process.exitCode);
}

function reportForeignExit(): void {
  // Node also emits `exit` when nothing is left to run, and after a crash.
  const frames = (new Error().stack ?? '').split('\n');
  const exitCall = frames.findIndex((frame) => /\bat process\.exit\b/.test(frame));
  if (isOwnExit || exitCall < 0 || ![...shutdowns].some((isUnfinished) => isUnfinished())) return;
  const caller = printable(frames[exitCall + 1]?.trim() ?? 'at an unknown place');
  exitLine = `process.exit() was called in the middle of the shutdown, ${caller}. Work in flight is lost. Remove that call, and flush in onApplicationShutdown() or in beforeExit of runApplication().`;
  try {
    // The process is exiting, so only a synchronous write still gets out.
    writeSync(2, `[OrderedLifecycle] ${exitLine}\n`);
  } catch {
    // stderr is closed, so the line cannot be written anywhere.
  }
}
