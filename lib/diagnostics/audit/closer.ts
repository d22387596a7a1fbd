import type { App } from '../../app/app.js';
import { injectedBy } from '../../nest/injections.js';
import type { Wrapper } from '../../nest/nest-internals.js';
import type { MethodCall } from './scope.js';
import type { WatchedProvider } from './watched-provider.js';

/** One running shutdown hook or `stop()`. Many waits leave no trace of a call, so this tells which calls it can know of. */
export class Closer {
  /** The providers whose asynchronous methods it has called. Its own is one of them if it can wait at all. */
  private readonly called = new Set<WatchedProvider>();
  private delegates = false;
  private dependencies?: ReadonlySet<Wrapper>;

  constructor(
    private readonly app: App,
    private readonly provider: WatchedProvider | undefined,
  ) {}

  noteCall({ method }: MethodCall): void {
    this.called.add(method.provider);
    this.delegates ||= !method.isLifecycle || method.provider !== this.provider;
  }

  /**
   * For a call because of which it goes on. If no provider has set the call off, a test may have made it, and
   * then released the hook. So there has to be some way from the hook to that call.
   */
  mayAwait({ method, startedBy, origin }: MethodCall, hasStopped: boolean): boolean {
    const { provider } = this;
    if (startedBy || origin) return true;
    if (method.provider === provider) return !hasStopped;
    if (provider?.mentions(method)) return true;
    return !hasStopped && (this.delegates || this.dependsOn(method.provider));
  }

  /** A call of its own provider, or one that comes from a provider which it injects. */
  knowsOf({ method, caller = method.provider, startedBy }: MethodCall): boolean {
    return (
      method.provider === this.provider ||
      uses(this.provider, caller) ||
      uses(this.provider, startedBy?.provider)
    );
  }

  /** Whether its loop may count the call. The call comes from a dependency, or from a user of the provider that polls. */
  mayCount(call: MethodCall, pollers: ReadonlySet<WatchedProvider>): boolean {
    const { method, caller = method.provider, startedBy } = call;
    const isUsed = (poller?: WatchedProvider): boolean =>
      uses(method.provider, poller) || uses(startedBy?.provider, poller);
    return this.dependsOn(caller) || [this.provider, ...pollers].some(isUsed);
  }

  /** Whether the job belongs to a provider that it has awaited, or to one which that provider injects. */
  owns(job: MethodCall): boolean {
    const sources = [job.method.provider, job.caller, job.startedBy?.provider];
    return [...this.called].some(
      (owner) => job.isSetOffBy(owner) || sources.some((source) => uses(owner, source)),
    );
  }

  private dependsOn({ wrapper }: WatchedProvider): boolean {
    this.dependencies ??= this.provider && dependenciesOf(this.app, this.provider);
    return this.dependencies?.has(wrapper) === true;
  }
}

/** Whether the first provider is the second, or injects it. */
function uses(user?: WatchedProvider, used?: WatchedProvider): boolean {
  if (!user || !used) return false;
  return user === used || injectedBy(user.wrapper).includes(used.wrapper);
}

/** The provider, and all that it injects at any distance. */
export function dependenciesOf(
  { components, wiring }: App,
  { wrapper }: WatchedProvider,
): Set<Wrapper> {
  const provider = wiring.container.describe(wrapper);
  const injected = components.latestGraph?.exploration.providersUnder([provider]) ?? [provider];
  return new Set(injected.map((each) => each.wrapper));
}
