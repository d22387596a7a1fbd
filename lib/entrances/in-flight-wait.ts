import { nextTurn } from '../common/timers.js';
import { CauseTracker } from './cause-tracker.js';
import { type CallObserver, type HandlerCounter, RunningCalls } from './handler-counter.js';

/**
 * In a chain of events, one link may be emitted from the callback of a connection that was opened
 * earlier, which looks exactly like new work from outside. A shutdown follows this many such links.
 */
export const MOST_UNKNOWN_LINKS = 10;

/**
 * One wait for work in flight, in rounds. The first round is the calls that were running, and each
 * further round is the covered calls that began during the round before.
 */
export class InFlightWait implements CallObserver {
  readonly causes: CauseTracker = new CauseTracker();
  /** The names of the handlers that had calls in more than one round. */
  readonly repeating: Set<string> = new Set();
  calls: RunningCalls;
  /** How many rounds have covered a call whose cause is unknown. */
  unknownLinks: number = 0;
  private readonly seen = new Set<string>();
  private readonly begunInRound = new Set<string>();
  private round = 0;
  private hasUnknownLink = false;
  private isStopped = false;

  constructor(
    private readonly handlers: () => HandlerCounter[],
    private readonly mayFollowUnknownLink: (linksSoFar: number) => boolean,
  ) {
    this.calls = new RunningCalls(handlers());
  }

  covers({ name }: HandlerCounter): boolean {
    const { causes } = this;
    // We cannot know what the calls from before the wait have triggered, so the first round covers every
    // call.
    const isKnown = this.round === 0 || !causes.isSupported || causes.isInAwaitedWork;
    if (!isKnown && (causes.isSetOffByTimer || !this.mayFollowUnknownLink(this.unknownLinks))) {
      return false;
    }
    this.hasUnknownLink ||= !isKnown;
    this.begunInRound.add(name);
    return true;
  }

  perform<T>(call: () => T): T {
    return this.causes.perform(call);
  }

  async run(): Promise<void> {
    this.causes.start();
    this.calls.handlers.forEach(({ name }) => this.seen.add(name));
    for (;;) {
      await this.calls.ended;
      await nextTurn();
      if (this.isStopped || this.begunInRound.size === 0) return;
      for (const name of this.begunInRound) {
        (this.seen.has(name) ? this.repeating : this.seen).add(name);
      }
      if (this.hasUnknownLink) this.unknownLinks++;
      this.round++;
      this.hasUnknownLink = false;
      this.begunInRound.clear();
      this.calls = this.coveredCalls();
    }
  }

  /** Returns the covered calls that are still running. */
  stop(): RunningCalls {
    this.isStopped = true;
    this.causes.stop();
    return this.coveredCalls();
  }

  private coveredCalls(): RunningCalls {
    const isFirstRound = this.round === 0;
    return new RunningCalls(
      this.handlers(),
      (handler, batch) => isFirstRound || handler.isCovered(batch),
    );
  }
}
