import { namesOnStack } from '../../common/stack.js';
import type { Component } from '../../lifecycle/component.js';
import type { Findings } from './findings.js';
import { IndirectWaits } from './indirect-waits.js';
import { MethodCall, type Scope } from './scope.js';
import type { WatchedMethod, WatchedProvider } from './watched-provider.js';

/** The functions that call the listeners of an `EventEmitter`, an `EventTarget` and an Observable. */
const CALLS_LISTENERS = /^(emit|dispatchEvent|\w*Subscriber\.next)$/;

/** Equal calls of one method. */
interface Calls {
  readonly startedBy?: WatchedMethod;
  /** The providers of the calls around them. If one of those is early, it is the finding. */
  readonly outers: ReadonlySet<WatchedProvider>;
  count: number;
}

/** A call that began during its own provider's start. */
interface Suspect {
  readonly countedIn: Calls;
  /** Whether a listener has made it, which the provider may have added. */
  readonly isFromListener: boolean;
}

/** Counts the calls of a boot that come before their provider's start. Which providers are components is known only later. */
export class EarlyCalls {
  private readonly starting = new Map<WatchedProvider, Map<MethodCall, Suspect>>();
  private readonly started = new Set<WatchedProvider>();
  private readonly byMethod = new Map<WatchedMethod, Calls[]>();
  private readonly waits = new IndirectWaits();

  /** Call the result when the start has ended. */
  beginStart(scope: Scope, provider: WatchedProvider): () => void {
    const suspects = new Map<MethodCall, Suspect>();
    const isFromListener = (call: MethodCall): boolean => !!suspects.get(call)?.isFromListener;
    const isOwn = (call: MethodCall): boolean =>
      call.isSetOffBy(provider) || (!call.startedBy && isFromListener(call));
    this.starting.set(provider, suspects);
    this.waits.tracer.start();
    const endWait = this.waits.watch(scope, {
      all: () => suspects.keys(),
      has: (call) => suspects.has(call),
      mayBeAwaited: (call) => isOwn(call) || isFromListener(call) || provider.mentions(call.method),
      mayBeKnown: isOwn,
      takeBack(call): void {
        (suspects.get(call) as Suspect).countedIn.count--;
        suspects.delete(call);
      },
    });
    return () => {
      endWait();
      this.starting.delete(provider);
      if (this.waits.isIdle) this.waits.tracer.stop();
    };
  }

  noteStarted(provider: WatchedProvider): void {
    this.started.add(provider);
  }

  isStarting(provider: WatchedProvider): boolean {
    return this.starting.has(provider);
  }

  /** Call this while the caller is still on the stack. */
  note(call: MethodCall, enclosing: readonly Scope[]): void {
    const { provider } = call.method;
    // A package's client may connect as soon as it is made, and then calls its own methods to log in.
    const isHandshake = call.isSetOffBy(provider) && provider.mayBeOfPackage(call.method);
    if (isHandshake || enclosing.some(({ setsUp }) => setsUp === provider)) call.setsUp = provider;
    if (!call.returnsPromise || call.setsUp || this.started.has(provider)) return;

    call.mayBeEarly = true;
    const outers = new Set(
      enclosing.flatMap((each) =>
        each instanceof MethodCall && each.mayBeEarly ? each.method.provider : [],
      ),
    );
    const countedIn = this.count(call, outers);
    const suspects = this.starting.get(provider);
    if (!suspects) return;
    suspects.set(call, { countedIn, isFromListener: outers.size === 0 && isCalledByListener() });
    if (call.pending) this.waits.tracer.followNew(call.pending, call);
  }

  /** A start that hangs must not keep the tracer on. */
  end(): void {
    this.waits.tracer.stop();
  }

  report(components: ReadonlyMap<WatchedProvider, Component>, findings: Findings): void {
    const needingStart = (provider: WatchedProvider): Component | undefined => {
      const component = components.get(provider);
      // A component whose own isRunning() was true from the beginning needs no start.
      const needsStart = this.started.has(provider) || component?.isRunningOr(false) === false;
      return component?.hasStart && needsStart ? component : undefined;
    };
    for (const [method, list] of this.byMethod) {
      const component = needingStart(method.provider);
      for (const { startedBy, outers, count } of component ? list : []) {
        if (count === 0 || [...outers].some(needingStart)) continue;
        findings.add({ kind: 'early', method, component: component?.name, startedBy }, count);
      }
    }
  }

  private count({ method, startedBy }: MethodCall, outers: ReadonlySet<WatchedProvider>): Calls {
    const known = this.byMethod.get(method) ?? [];
    let equal = known.find(
      (each) => each.startedBy === startedBy && haveSameMembers(each.outers, outers),
    );
    if (!equal) this.byMethod.set(method, [...known, (equal = { startedBy, outers, count: 0 })]);
    equal.count++;
    return equal;
  }
}

function isCalledByListener(): boolean {
  return [...namesOnStack()].some((name) => CALLS_LISTENERS.test(name));
}

function haveSameMembers<T>(a: ReadonlySet<T>, b: ReadonlySet<T>): boolean {
  return a.size === b.size && [...a].every((each) => b.has(each));
}
