import { types } from 'node:util';
import { showError } from '../common/error-text.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { classOf, isObject, prototypeOf } from '../common/instance-inspection.js';
import { ignore } from '../common/promises.js';
import { tokenName } from '../common/text.js';
import { booleanOf, isBlank } from '../common/typed-values.js';
import { checksOf, type Sortable } from './member.js';
import type { MemberFunction, OrderedMember } from './membership.js';

// Calls the app's own code for a built member: `when`, `key` and `getCollectionOrder()`. A test's
// mock may lack what that code reads. The mock then stays in the list, with the declared order and
// the provider's name as its key.

export function askOrder(collection: string, member: Sortable, instance: unknown): number {
  const method = orderMethodOf(instance);
  if (!method) return member.settings.order;
  let order: unknown;
  try {
    order = method.call(instance, collection);
  } catch (error) {
    if (!member.isMock) throw error;
  }
  if (typeof order !== 'number' || (member.isMock && !Number.isFinite(order))) {
    return member.settings.order;
  }
  return checksOf(collection, member).finiteNumber('the result of getCollectionOrder()', order);
}

export function orderMethodOf(instance: unknown): OrderedMember['getCollectionOrder'] | undefined {
  try {
    const { getCollectionOrder } = (instance ?? {}) as Partial<OrderedMember>;
    return typeof getCollectionOrder === 'function' ? getCollectionOrder : undefined;
  } catch {
    // A value can be a proxy that throws outside a request.
    return undefined;
  }
}

export function askWhen(collection: string, member: Sortable, instance: unknown): boolean {
  return member.settings.conditions.every((when) => {
    const { result, isMissing } = call(collection, member, 'when', when, instance);
    if (types.isPromise(result)) {
      result.catch(ignore);
      throw checksOf(collection, member).error(
        'when() returned a promise. Return true or false, and await what it needs in a factory.',
      );
    }
    return isMissing || (booleanOf(result) ?? (Boolean(result) && !isBlank(result)));
  });
}

/** Returns the keys that the member's `key` functions give. */
export function askKeys(collection: string, member: Sortable, instance: unknown): string[] {
  return member.settings.keys.flatMap((key) => {
    if (typeof key === 'string') return [];
    const { result, isMissing } = call(collection, member, 'key', key, instance);
    const keys: unknown[] = Array.isArray(result) ? result : [result];
    if (keys.every((each) => typeof each === 'string')) {
      // `it.alias ?? it.name` gives a good key although `alias` is missing. `sms-${it.name}` does not.
      return isMissing && keys.some((each) => each.includes('undefined')) ? member.name : keys;
    }
    if (member.isMock) return member.name;
    const checks = checksOf(collection, member);
    throw checks.mismatch(
      'the result of key()',
      Array.isArray(result) ? 'a list of strings' : 'a string',
      result,
    );
  });
}

interface Answer {
  readonly result: unknown;
  /** True if the instance is a mock that lacks something which the function has read. */
  readonly isMissing: boolean;
}

function call(
  collection: string,
  member: Sortable,
  option: 'when' | 'key',
  ask: MemberFunction,
  instance: unknown,
): Answer {
  const reads: Reads = { any: false, missing: false };
  try {
    const result = ask(
      member.isMock && isObject(instance) ? watchReads(instance, reads) : instance,
    );
    return { result, isMissing: reads.missing };
  } catch (cause) {
    if (member.isMock && (reads.any || !isObject(instance))) {
      return { result: undefined, isMissing: true };
    }
    const { message } = checksOf(collection, member).error(
      `${option}() threw: ${showError(cause)}`,
    );
    throw new OrderedLifecycleError('INVALID_ARGUMENT', message, { cause });
  }
}

interface Reads {
  any: boolean;
  missing: boolean;
}

/**
 * Returns a view of a mock that notes when a property, or the result of a method, is undefined. The
 * result of `when` cannot tell us that: `it.mode === 'on'` is false for a mock without `mode`, and
 * `process.env.SMS` is undefined for a good reason.
 */
function watchReads(mock: object, reads: Reads): object {
  const note = (value: unknown): unknown => {
    if (value === undefined) reads.missing = true;
    return isPlainObject(value) ? watchReads(value, reads) : value;
  };
  const get = (_: object, key: string | symbol): unknown => {
    reads.any = true;
    const value: unknown = Reflect.get(mock, key);
    if (typeof key === 'symbol') return value;
    if (typeof value !== 'function') return note(value);
    // An automatic mock invents a function for every property that it does not have.
    if (!(key in mock)) return note(undefined);
    if (isClass(value)) return value;
    return new Proxy(value, { apply: (_, __, args) => note(Reflect.apply(value, mock, args)) });
  };
  // The target is a copy, because a proxy may not change what a frozen target's properties return.
  return new Proxy(Object.setPrototypeOf({ ...mock }, prototypeOf(mock)) as object, { get });
}

function isClass(value: object): boolean {
  return Reflect.getOwnPropertyDescriptor(value, 'prototype')?.writable === false;
}

function isPlainObject(value: unknown): value is object {
  return typeof value === 'object' && tokenName(classOf(value)) === 'Object';
}
