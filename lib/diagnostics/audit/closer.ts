import type { App } from '../../app/app.js';
import { injectedBy } from '../../nest/injections.js';
import type { Wrapper } from '../../nest/nest-internals.js';
import type { MethodCall } from './scope.js';
import type { WaitSigns } from './wait-signs.js';
import type { WatchedMethod, WatchedProvider } from './watched-provider.js';

/** What the sources of a hook, and of the methods that it has called, tell about how it waits. */
export interface CloserSigns extends Omit<WaitSigns, 'sleeps' | 'helpers'> {
  /** It calls a function whose name says that it waits for work, and whose source is unknown. */
  readonly callsHelper: boolean;
}

/** One running shutdown hook or `stop()`. Many waits leave no trace of a call, so this tells which calls it can know of. */
export class Closer {
  /** The providers whose asynchronous methods it has called. Its own is one of them if it can wait at all. */
  private readonly called = new Set<WatchedProvider>();
  private readonly methods = new Set<WatchedMethod>();
  private delegates = false;
  private signs?: CloserSigns;
  private neighbours?: ReadonlySet<Wrapper>;
  private dependencies?: ReadonlySet<Wrapper>;

  constructor(
    private readonly app: App,
    private readonly provider: WatchedProvider | undefined,
  ) {}

  get waitSigns(): CloserSigns {
    return (this.signs ??= combineSigns([...this.methods]));
  }

  noteCall({ method, returnsPromise }: MethodCall): void {
    // A hook that is not async may return a promise only while there is work.
    if (!returnsPromise && !method.waitSigns.maySkipWait) return;
    if (!this.methods.has(method)) this.signs = undefined;
    this.methods.add(method);
    this.called.add(method.provider);
    this.delegates ||= !method.isLifecycle || method.provider !== this.provider;
  }

  /**
   * For a call because of which it goes on. If no provider has set the call off, a test may have made it, and
   * then released the hook. So in a process that goes on, there has to be some way from the hook to that call.
   */
  mayAwait({ method, startedBy, origin }: MethodCall, hasStopped: boolean): boolean {
    const { provider } = this;
    if (startedBy || origin || this.app.state.endsProcess) return true;
    if (method.provider === provider) return !hasStopped;
    if (provider?.mentions(method)) return true;
    if (hasStopped) return false;
    const waitsForWork = this.waitSigns.callsHelper || this.waitSigns.maySkipWait;
    return this.delegates || waitsForWork || this.dependsOn(method.provider.wrapper);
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
    return this.dependsOn(caller.wrapper) || [this.provider, ...pollers].some(isUsed);
  }

  /** Whether the job belongs to a provider that it has awaited, or to one which that provider injects. */
  owns(job: MethodCall): boolean {
    const sources = [job.method.provider, job.caller, job.startedBy?.provider];
    return [...this.called].some(
      (owner) => job.isSetOffBy(owner) || sources.some((source) => uses(owner, source)),
    );
  }

  /** Whether the call's side and the hook's side have a provider in common, which could hold a count of the work. */
  sharesProviderWith({ method, caller, startedBy }: MethodCall): boolean {
    const neighbours = (this.neighbours ??= new Set([...this.called].flatMap(neighboursOf)));
    return [method.provider, caller, startedBy?.provider].some(
      (provider) => provider && neighboursOf(provider).some((each) => neighbours.has(each)),
    );
  }

  /** It closes or flushes a client that has nothing to do with the job, and shows no other sign of a wait. */
  closesStrangerTo(job: MethodCall): boolean {
    const { closesClient, callsHelper, awaitsBacklog, repeatsIdly } = this.waitSigns;
    return closesClient && !(callsHelper || awaitsBacklog || repeatsIdly || this.owns(job));
  }

  hasSetOff(call: MethodCall): boolean {
    return !!this.provider && call.isSetOffBy(this.provider);
  }

  /** A stream calls back into the code of its owner, but the call counts as started by whoever has written to it. */
  mayHaveMade({ method }: MethodCall): boolean {
    return uses(this.provider, method.provider) && !!this.provider?.mentions(method);
  }

  dependsOn(wrapper: Wrapper | undefined): boolean {
    this.dependencies ??= this.provider && dependenciesOf(this.app, this.provider);
    return !!wrapper && this.dependencies?.has(wrapper) === true;
  }
}

function combineSigns(methods: readonly WatchedMethod[]): CloserSigns {
  const all = methods.map(({ waitSigns }) => waitSigns);
  const isUnknown = (helper: string): boolean => !methods.some(({ key }) => key === helper);
  return {
    repeats: all.some(({ repeats }) => repeats),
    repeatsIdly: all.some(({ repeatsIdly }) => repeatsIdly),
    polls: all.some(({ polls }) => polls),
    maySkipWait: all.some(({ maySkipWait }) => maySkipWait),
    awaitsBacklog: all.some(({ awaitsBacklog }) => awaitsBacklog),
    closesClient: all.some(({ closesClient }) => closesClient),
    callsHelper: all.some(({ helpers }) => helpers.some(isUnknown)),
  };
}

function neighboursOf({ wrapper }: WatchedProvider): Wrapper[] {
  return [wrapper, ...injectedBy(wrapper)];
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
