import type { App } from '../../app/app.js';
import type { MethodCall } from './scope.js';
import type { WatchedProvider } from './watched-provider.js';

/** One running shutdown hook or `stop()`. Many waits leave no trace of a call, so this tells which calls it can know of. */
export class Closer {
  /** The providers whose asynchronous methods it has called. Its own is one of them if it can wait at all. */
  readonly called: Set<WatchedProvider> = new Set();

  constructor(
    private readonly app: App,
    private readonly provider: WatchedProvider | undefined,
  ) {}

  /** A call of its own provider, or one that comes from a provider which it injects. */
  knowsOf({ method, caller = method.provider, startedBy }: MethodCall): boolean {
    return (
      method.provider === this.provider ||
      this.uses(this.provider, caller) ||
      this.uses(this.provider, startedBy?.provider)
    );
  }

  /** Whether a provider that polls for it may keep a count of such calls: its own, or those of its users. */
  mayCount({ method }: MethodCall, pollers: ReadonlySet<WatchedProvider>): boolean {
    return [this.provider, ...pollers].some((poller) => this.uses(method.provider, poller));
  }

  /** Whether the job belongs to a provider that it has awaited, or to one which that provider injects. */
  owns(job: MethodCall): boolean {
    const sources = [job.method.provider, job.caller, job.startedBy?.provider];
    return [...this.called].some(
      (owner) => job.isSetOffBy(owner) || sources.some((source) => this.uses(owner, source)),
    );
  }

  /** Whether the first provider is the second, or injects it. */
  private uses(user?: WatchedProvider, used?: WatchedProvider): boolean {
    if (!user || !used) return false;
    if (user === used) return true;
    const { container } = this.app.wiring;
    const injected = container.injectedBy(container.describe(user.wrapper));
    return injected.some(({ wrapper }) => wrapper === used.wrapper);
  }
}
