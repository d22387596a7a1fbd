// A hook that polls may sleep only once, or find nothing left to wait for. At run time that looks like a mere
// delay, or like no wait at all, so only the source can tell.

/** A `while`, or an interval of Node's or of RxJS. */
const OPEN_LOOP = /\bwhile\s*\(|\b(setI|i)nterval\)?\(/;
/** A `for` whose condition is more than `i < count`. A minifier makes one of a `while`. */
const FOR_WITH_CONDITION = /\bfor\s*\(([^;()]|\([^()]*\))*;(?!\s*\w+\s*<[^;&]*;\s*[^\s)])/;
const FOR_WITH_EXIT = /\bfor\s*\(.*\b(break|return)\b/s;
const FOR = /\bfor\s*\(/;
const LOOP_HEAD = /\b(?:while|for)\s*\(|\bdo\b/;
const FIRST_AWAIT = /\b(?:await|yield)\b([^;]*)/;
const PAUSE = /sleep|delay|pause|\bwait\b|setTimeout|setImmediate|interval/i;
const SLEEP = /\b(sleep|delay|wait|setTimeout)\)?\(/g;
/** Such as `const look = () => setTimeout(look, 10)`. */
const TIMER_SETS_ITSELF = /\b(?:const|let|function) (\w+)\b.*\bset(?:Timeout|Immediate)\(\1\b/s;
/** Such as `eventually(() => this.count === 0)`. */
const PASSES_CONDITION =
  /(?<!setTimeout|\.then|\.catch|\.finally)\(\s*(async\s*)?\(\)\s*=>\s*(\{[^{}]*\breturn\b)?([^;,(){}]|\([^()]*\))*?(==|!|<|(?<!=)>)/;
/** Such as `waitForJobs()` or `server.close(done)`. With a number, as in `waitFor(100)`, it is a delay. */
const HELPER =
  /\b(\w*(?:idle|drain|poll(?!ing|er)|until|wait_?for|wait_?while)\w*|\w*server\.close)(?:\.default)?\)?\((?!\s*\d)/gi;
/** A wait for a collection of promises, or one that depends on a condition. */
const SKIPPABLE_WAIT =
  /\bPromise\.(all|allSettled|race)\(|(\b(if|while)\s*\(|\s\?\s).*\b(await|yield|Promise|return \w+)\b/s;
/** Such as `Promise.all([...pending])`, whose promises the method has not made itself. */
const STORED_PROMISES =
  /\bPromise\.(all|allSettled|race)\(\s*(\[\.\.\.|Array\.from\()?[\w.#$]+(\.values\(\))?[\])]/;
/** Such as `once(events, 'idle')` or `await this.idle`. */
const SIGNAL =
  /\b(once|firstValueFrom)\)?\(|\bnew Promise\((?![^;]*setTimeout)|\b(await|yield) [\w.#$]+\s*[;}]/;
const CLOSES_CLIENT = /\b(close|flush|forceFlush|shutdown)\w*\)?\(/;

/** What the source of a method tells about how it waits. */
export interface WaitSigns {
  /** How many sleeps it spells out. Unless it repeats them, they are mere delays. */
  readonly sleeps: number;
  /** Its sleeps are polling. */
  readonly repeats: boolean;
  /** It repeats only to wait. A flush or a retry awaits some work before it sleeps. */
  readonly repeatsIdly: boolean;
  /** It looks at something again and again, even if it turns out to need no sleep. */
  readonly polls: boolean;
  /** The functions that it calls, and whose names say that they wait for work. */
  readonly helpers: readonly string[];
  /** It may wait only while there is work. */
  readonly maySkipWait: boolean;
  /** What it then waits for is work that other code has begun. */
  readonly awaitsBacklog: boolean;
  /** It closes or flushes something, which may poll for work of its own. */
  readonly closesClient: boolean;
}

export function readWaitSigns(key: string, source: string): WaitSigns {
  const body = source.slice(source.indexOf('('));
  const sleeps = body.match(SLEEP)?.length ?? 0;
  const repeats =
    [OPEN_LOOP, FOR_WITH_CONDITION, FOR_WITH_EXIT].some((loop) => loop.test(body)) ||
    body.includes(`this.${key}(`);
  const polls =
    (repeats && PAUSE.test(body)) || TIMER_SETS_ITSELF.test(body) || PASSES_CONDITION.test(body);
  const maySkipWait = SKIPPABLE_WAIT.test(body);
  return {
    sleeps: sleeps > 0 && FOR.test(body) ? Infinity : sleeps,
    repeats: repeats || polls,
    repeatsIdly: (repeats || polls) && !loopsOnlyOverWork(body),
    polls,
    helpers: Array.from(body.matchAll(HELPER), ([, name]) => name),
    maySkipWait,
    awaitsBacklog: maySkipWait && (STORED_PROMISES.test(body) || SIGNAL.test(body)),
    closesClient: CLOSES_CLIENT.test(body),
  };
}

function loopsOnlyOverWork(body: string): boolean {
  const loops = body.split(LOOP_HEAD).slice(1);
  return loops.length > 0 && loops.every(beginsWithWork);
}

function beginsWithWork(loop: string): boolean {
  const awaited = FIRST_AWAIT.exec(loop)?.[1];
  return awaited !== undefined && !PAUSE.test(awaited);
}
