import type { Component } from '../../lifecycle/component.js';
import type { Findings } from './findings.js';
import { MethodCall, type Scope } from './scope.js';
import type { WatchedMethod, WatchedProvider } from './watched-provider.js';

/** Equal calls of one method. */
interface Calls {
  readonly startedBy?: WatchedMethod;
  /** The providers of the calls around them. If one of those is early, it is the finding. */
  readonly outers: ReadonlySet<WatchedProvider>;
  count: number;
}

/** Counts the calls of a boot that come before their provider's start. Which providers are components is known only later. */
export class EarlyCalls {
  private readonly started = new Set<WatchedProvider>();
  private readonly byMethod = new Map<WatchedMethod, Calls[]>();

  noteStarted(provider: WatchedProvider): void {
    this.started.add(provider);
  }

  note(call: MethodCall, enclosing: readonly Scope[]): void {
    const { method, startedBy } = call;
    const { provider } = method;
    if (enclosing.some(({ setsUp }) => setsUp === provider)) call.setsUp = provider;
    if (!call.returnsPromise || call.setsUp || this.started.has(provider)) return;

    call.mayBeEarly = true;
    const outers = new Set(
      enclosing.flatMap((each) =>
        each instanceof MethodCall && each.mayBeEarly ? each.method.provider : [],
      ),
    );
    const known = this.byMethod.get(method) ?? [];
    const equal = known.find(
      (each) => each.startedBy === startedBy && haveSameMembers(each.outers, outers),
    );
    if (equal) equal.count++;
    else this.byMethod.set(method, [...known, { startedBy, outers, count: 1 }]);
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
        if ([...outers].some(needingStart)) continue;
        findings.add({ kind: 'early', method, component: component?.name, startedBy }, count);
      }
    }
  }
}

function haveSameMembers<T>(a: ReadonlySet<T>, b: ReadonlySet<T>): boolean {
  return a.size === b.size && [...a].every((each) => b.has(each));
}
