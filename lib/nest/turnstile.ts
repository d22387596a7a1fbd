import { Inject, Optional, type OptionalFactoryDependency, type Type } from '@nestjs/common';
import { ignore } from '../common/promises.js';
import type { Wrapper } from './nest-internals.js';

export const TURNSTILE = 'nestjs-ordered-lifecycle:turnstile';

/** Optional, so that a provider still works where the module is not imported. */
export const TURNSTILE_ARGUMENT: OptionalFactoryDependency = { token: TURNSTILE, optional: true };

const TURNSTILE_PROPERTY = Symbol.for(TURNSTILE);

/** Nest resolves injected properties before it runs a constructor, so one can hold it back. */
export function passThroughTurnstile(type: Pick<Type<unknown>, 'prototype'>): void {
  const target = type.prototype as object;
  if (TURNSTILE_PROPERTY in target) return;
  // The setter swallows what `useMocker()` injects, so an instance never gains a property.
  Object.defineProperty(target, TURNSTILE_PROPERTY, { set: ignore });
  injectTurnstile(type);
}

/** Changes only the metadata of this very constructor. */
export function injectTurnstile(type: object): void {
  const owner: object = { constructor: type };
  Inject(TURNSTILE)(owner, TURNSTILE_PROPERTY);
  Optional()(owner, TURNSTILE_PROPERTY);
}

interface InstanceHost {
  instance: unknown;
  readonly isResolved: true;
}

function hostOf(turn?: Promise<void>): InstanceHost {
  return { instance: turn, isResolved: true };
}

/**
 * One provider that keeps each of its consumers waiting for a turn of its own, and then injects
 * nothing. A real dependency would spread request scope, and `INQUIRER` names the wrong consumer
 * for a transient one. So this answers Nest's question for the instance, which carries the id of
 * who asks, with a promise: Nest awaits it as it does a promise given as `useValue`.
 */
export class Turnstile {
  private readonly held = new Map<string | undefined, InstanceHost>();
  /** Those that Nest has begun to build, and whose turn has not come. */
  readonly waiting: Set<Wrapper> = new Set();
  private readonly beforeTurn = new Map<string | undefined, Wrapper>();
  private turnOfOthers?: Promise<void>;

  /** Call this from the wrapper's own factory, which no consumer can get past before. */
  install(wrapper: Wrapper): void {
    Object.assign(wrapper, { async: true });
    // Nest 12 orders hooks by how deep a provider's injections go, and this one must not count.
    Object.defineProperty(wrapper, 'hierarchyLevel', { get: () => 0, set: ignore });
    wrapper.getInstanceByContextId = (_context, consumerId): InstanceHost => {
      this.noteArrival(consumerId);
      return this.held.get(consumerId) ?? hostOf(consumerId ? this.turnOfOthers : undefined);
    };
  }

  /**
   * If `turn` rejects, the provider is never built and the caller has to end the boot: Nest would
   * take an error from an optional dependency as leave to go on.
   */
  hold(wrapper: Wrapper, turn: Promise<unknown>): void {
    const safeTurn = new Promise<void>((resolve) => void turn.then(() => resolve(), ignore));
    this.held.set(wrapper.id, hostOf(safeTurn));
    this.beforeTurn.set(wrapper.id, wrapper);
    const forget = (): void =>
      void (this.beforeTurn.delete(wrapper.id) && this.waiting.delete(wrapper));
    turn.then(forget, forget);

    if (wrapper.isTransient && wrapper.inject) {
      // Nest 10 asks on behalf of such a factory's consumer, so the wait goes into the factory.
      const factory = wrapper.metatype as (...args: unknown[]) => unknown;
      wrapper.metatype = (...args: unknown[]): unknown => {
        this.noteArrival(wrapper.id);
        return safeTurn.then(() => factory(...args));
      };
    }
  }

  /** After a wiring error, nothing that declared an order is built. */
  lock(): void {
    this.held.clear();
    this.turnOfOthers = new Promise(ignore);
  }

  private noteArrival(id: string | undefined): void {
    const wrapper = this.beforeTurn.get(id);
    if (wrapper) this.waiting.add(wrapper);
  }
}
