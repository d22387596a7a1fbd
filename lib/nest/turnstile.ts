import { Inject, Optional, type OptionalFactoryDependency, type Type } from '@nestjs/common';
import { ignore } from '../common/promises.js';
import type { Wrapper } from './nest-internals.js';

export const TURNSTILE = 'nestjs-ordered-lifecycle:turnstile';

/** Optional, so that a provider still works where the module is not imported. */
export const TURNSTILE_ARGUMENT: OptionalFactoryDependency = { token: TURNSTILE, optional: true };

const TURNSTILE_PROPERTY = Symbol.for(TURNSTILE);

/** Nest resolves injected properties before it runs a constructor, so an injected property can delay the constructor. */
export function passThroughTurnstile(type: Pick<Type<unknown>, 'prototype'>): void {
  const target = type.prototype as object;
  if (TURNSTILE_PROPERTY in target) return;
  // The setter swallows what `useMocker()` injects, so an instance never gains a property.
  Object.defineProperty(target, TURNSTILE_PROPERTY, { set: ignore });
  injectTurnstile(type);
}

/** Changes only the metadata of this constructor, and not its prototype, which it may share. */
export function injectTurnstile(type: object): void {
  const owner: object = { constructor: type };
  Inject(TURNSTILE)(owner, TURNSTILE_PROPERTY);
  Optional()(owner, TURNSTILE_PROPERTY);
}

interface InstanceHost {
  instance: unknown;
  readonly isResolved: true;
}

function hostOf(ready?: Promise<void>): InstanceHost {
  return { instance: ready, isResolved: true };
}

/**
 * A provider that delays the construction of its consumers, each until a promise of its own has
 * resolved, and then injects `undefined`. A real dependency would spread request scope, and
 * `INQUIRER` names the wrong consumer for a transient provider. But Nest passes the consumer's id
 * when it asks a wrapper for its instance. The turnstile answers with that consumer's promise, and
 * Nest awaits it as it awaits a promise given as `useValue`.
 */
export class Turnstile {
  private readonly held = new Map<string | undefined, InstanceHost>();
  /** The providers that Nest has begun to build, and that are still held back. */
  readonly waiting: Set<Wrapper> = new Set();
  private readonly unreleased = new Map<string | undefined, Wrapper>();
  private readyForOthers?: Promise<void>;

  /** Call this from the turnstile's own factory. No consumer can be built before that factory has returned. */
  install(wrapper: Wrapper): void {
    Object.assign(wrapper, { async: true });
    // Nest 12 orders hooks by how deep a provider's injections go, and the turnstile must not count.
    Object.defineProperty(wrapper, 'hierarchyLevel', { get: () => 0, set: ignore });
    wrapper.getInstanceByContextId = (_context, consumerId): InstanceHost => {
      this.noteWaiting(consumerId);
      return this.held.get(consumerId) ?? hostOf(consumerId ? this.readyForOthers : undefined);
    };
  }

  /**
   * If `ready` rejects, the provider is never built, and the caller has to fail the boot. The error
   * is not passed to Nest, which would ignore it, because the turnstile is an optional dependency.
   */
  hold(wrapper: Wrapper, ready: Promise<unknown>): void {
    const released = new Promise<void>((resolve) => void ready.then(() => resolve(), ignore));
    this.held.set(wrapper.id, hostOf(released));
    this.unreleased.set(wrapper.id, wrapper);
    const forget = (): void =>
      void (this.unreleased.delete(wrapper.id) && this.waiting.delete(wrapper));
    ready.then(forget, forget);

    if (wrapper.isTransient && wrapper.inject) {
      // For a transient factory, Nest 10 passes the id of the factory's consumer. So the factory itself waits.
      const factory = wrapper.metatype as (...args: unknown[]) => unknown;
      wrapper.metatype = (...args: unknown[]): unknown => {
        this.noteWaiting(wrapper.id);
        return released.then(() => factory(...args));
      };
    }
  }

  /** After a wiring error, nothing that declared an order is built. */
  lock(): void {
    this.held.clear();
    this.readyForOthers = new Promise(ignore);
  }

  private noteWaiting(id: string | undefined): void {
    const wrapper = this.unreleased.get(id);
    if (wrapper) this.waiting.add(wrapper);
  }
}
