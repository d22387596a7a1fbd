import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

/** Nest 10 prints this about any dynamic module, if the process loses the CPU for 10 ms. */
const BUSY_MACHINE = /^.*ms to serialize, this may be caused by.*\n/gm;

/** A child process whose output can be waited for. */
export class Program {
  /** Standard output and standard error, as they came. */
  output = '';
  stdout = '';
  readonly exited: Promise<Exit>;
  private readonly child: ChildProcess;
  private readonly changes = new EventEmitter();
  private hasExited = false;

  /** It leads a process group of its own, so that `killGroup()` reaches nothing else. */
  constructor(command: string, args: string[], env: NodeJS.ProcessEnv = {}) {
    this.child = spawn(command, args, {
      env: { ...process.env, NO_COLOR: '1', ...env },
      detached: true,
    });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text: string) => {
        const chunk = text.replace(BUSY_MACHINE, '');
        this.output += stripVTControlCharacters(chunk);
        if (stream === this.child.stdout) this.stdout += chunk;
        this.changes.emit('change');
      });
    }
    this.exited = once(this.child, 'close').then(([code, signal]) => {
      this.hasExited = true;
      this.changes.emit('change');
      return { code, signal };
    });
  }

  /** Runs a file that `tsconfig.programs.json` has compiled. */
  static compiled(path: string, args: string[] = [], env?: NodeJS.ProcessEnv) {
    return new Program(process.execPath, ['--expose-gc', `.tmp/build/${path}.js`, ...args], env);
  }

  get pid() {
    return this.child.pid as number;
  }

  async waitFor(pattern: RegExp) {
    await this.waitUntil(() => pattern.test(this.output), String(pattern));
    return pattern.exec(this.output)!;
  }

  async waitUntil(isMet: () => boolean, description = String(isMet)) {
    while (!isMet()) {
      if (this.hasExited) {
        throw new Error(`The program ended without ${description}:\n${this.output}`);
      }
      await once(this.changes, 'change');
    }
  }

  async port() {
    return Number((await this.waitFor(/Listening on \S*:(\d+)\s/))[1]);
  }

  /** As when the reader of a pipe has gone. */
  closeStdout() {
    this.child.stdout?.destroy();
  }

  kill(signal: NodeJS.Signals) {
    this.child.kill(signal);
    return this.exited;
  }

  /** As a terminal does on Ctrl-C. */
  killGroup(signal: NodeJS.Signals) {
    try {
      if (!this.hasExited) process.kill(-this.pid, signal);
    } catch {
      // It has ended, and its output is still being read.
    }
    return this.exited;
  }
}
