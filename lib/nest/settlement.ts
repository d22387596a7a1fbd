import { Scope } from '@nestjs/common';
import { OrderedLifecycleError } from '../common/errors.js';
import type { Wrapper } from './nest-internals.js';

// No public API tells when one provider is built. The `settlementSignal` of Nest's wrapper does.

type Signal = NonNullable<Wrapper['settlementSignal']>;

/** Takes a wrapper that Nest has begun to build. Without the signal, we would wait for providers for ever. */
export function assertSettlementSignal({ settlementSignal }: Wrapper): void {
  if (settlementSignal && 'completed' in settlementSignal) return;
  throw new OrderedLifecycleError(
    'UNSUPPORTED_NEST',
    'This version of @nestjs/core does not tell when a provider is built. Use one that the peer dependencies of nestjs-ordered-lifecycle allow: 10.1.3 is the oldest.',
  );
}

/** Controllers and enhancers get their signal only once their module's providers are built. */
function signalOf(wrapper: Wrapper): Signal | Promise<Signal> {
  return (
    wrapper.settlementSignal ??
    new Promise((resolve) => {
      Object.defineProperty(wrapper, 'settlementSignal', {
        configurable: true,
        get: () => undefined,
        set(value: Signal) {
          Object.defineProperty(wrapper, 'settlementSignal', { value, writable: true });
          resolve(value);
        },
      });
    })
  );
}

/** Resolves once Nest is done with a default-scoped wrapper, and rejects with the provider's error. */
export async function settlementOf(wrapper: Wrapper): Promise<void> {
  if (isPlainValue(wrapper)) return;
  if (wrapper.async) await wrapper.instance;
  const failure = await (await signalOf(wrapper)).asPromise();
  // eslint-disable-next-line @typescript-eslint/only-throw-error -- the provider's own error
  if (failure) throw failure;
}

export function isSettled(wrapper: Wrapper): boolean {
  const signal = wrapper.settlementSignal as { completed: boolean } | undefined;
  return signal?.completed === true || !hasDefaultScope(wrapper) || isPlainValue(wrapper);
}

export function hasDefaultScope(wrapper: Wrapper): boolean {
  return (wrapper.scope ?? Scope.DEFAULT) === Scope.DEFAULT;
}

/** Nest never visits a value that `useMocker()` has added, so such a value gets no signal. */
function isPlainValue({ metatype, async }: Wrapper): boolean {
  return !metatype && !async;
}
