import type { LoggerService } from '@nestjs/common';

/** Keeps what the library logs, and drops the rest. */
class LogRecorder implements LoggerService {
  lines: string[] = [];
  warnings: string[] = [];
  errors: string[] = [];
  stacks: string[] = [];

  log(message: string, ...rest: unknown[]) {
    if (rest.includes('OrderedLifecycle')) this.lines.push(message);
  }

  warn(message: string, ...rest: unknown[]) {
    if (rest.includes('OrderedLifecycle')) this.warnings.push(message);
  }

  error(message: string, ...rest: unknown[]) {
    if (!rest.includes('OrderedLifecycle')) return;
    this.errors.push(message);
    this.stacks.push(rest[0] as string);
  }

  /** The lines about lost work, each of which makes the exit code 1 under `runApplication()`. */
  get losses() {
    return this.warnings.filter((line) => line.includes('That work is lost'));
  }

  clear() {
    this.lines = [];
    this.warnings = [];
    this.errors = [];
    this.stacks = [];
  }
}

export const log = new LogRecorder();
