import type { Abstract, ForwardReference, Type } from '@nestjs/common';

/** What a provider is registered under. A class token says what type its instance has. */
export type ProviderToken<T = unknown> = string | symbol | Type<T> | Abstract<T>;

/** A token, or `forwardRef(() => token)` where imports are circular. */
export type TokenReference<T = unknown> = ProviderToken<T> | ForwardReference<unknown>;

export function isForwardReference(value: unknown): value is ForwardReference<() => unknown> {
  return typeof value === 'object' && value !== null && 'forwardRef' in value;
}

export function dereference(reference: unknown): unknown {
  return isForwardReference(reference) ? reference.forwardRef() : reference;
}
