import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { Duplex, Readable, Stream, Transform, Writable } from 'node:stream';
import { types } from 'node:util';
import { Observable, Subject } from 'rxjs';
import { prototypeOf } from '../../common/instance-inspection.js';
import { type Handler, intercept } from '../../common/intercept.js';

/** Gets each call of a wrapped method, whoever the receiver is. */
export type OnCall = (
  receiver: unknown,
  key: string,
  method: Handler,
  call: () => unknown,
) => unknown;

/** The whole process uses these classes, and their methods do none of an app's work. */
const SHARED_PROTOTYPES = new Set<unknown>(
  [
    AsyncLocalStorage,
    EventEmitter,
    Stream,
    Readable,
    Writable,
    Duplex,
    Transform,
    Observable,
    Subject,
  ].map(({ prototype }): unknown => prototype),
);

const wrappers = new WeakSet<object>();

/**
 * Wraps the methods of a class where they are defined. So a frozen instance is watched too, and so is a
 * method that a constructor binds or that a package takes from the prototype.
 */
export function wrapClass(prototype: object | null, onCall: OnCall): void {
  // The last in the chain is Object.prototype, of whichever realm.
  for (let owner = prototype; owner && prototypeOf(owner); owner = prototypeOf(owner)) {
    if (types.isProxy(owner) || isBuiltIn(owner)) continue;
    for (const [key, method] of ownFunctionsOf(owner)) {
      if (key === 'constructor' || isClass(method) || isPartOfBullLoop(owner, key)) continue;
      wrap(owner, key, method, onCall);
    }
  }
}

/**
 * Wraps the methods of an object literal. A function in a field of a class's instance is left alone: its
 * constructor may have added it as a listener, and `off()` would not find the wrapper.
 */
export function wrapObjectLiteral(instance: object, onCall: OnCall): void {
  const prototype = prototypeOf(instance);
  if (types.isProxy(instance) || (prototype && prototypeOf(prototype))) return;
  for (const [key, method] of ownFunctionsOf(instance)) {
    // A function that has a prototype may be a class, unless it is a test's mock.
    if (Object.hasOwn(method, 'prototype') && !('mock' in method)) continue;
    wrap(instance, key, method, (_, ...rest) => onCall(instance, ...rest));
  }
}

function wrap(owner: object, key: string, method: Handler, onCall: OnCall): void {
  if (wrappers.has(method)) return;
  const target = owner as Record<string, Handler>;
  intercept(target, key, (original, args, receiver) =>
    onCall(receiver, key, method, () => original(...args)),
  );
  // A frozen owner keeps its method.
  if (target[key] === method) return;
  wrappers.add(target[key]);
  // A constructor may have added the method as a listener already. Node's off() also compares this property.
  if ('listener' in method) return;
  Reflect.defineProperty(method, 'listener', {
    value: target[key],
    writable: true,
    configurable: true,
  });
}

function ownFunctionsOf(owner: object): [string, Handler][] {
  return Object.getOwnPropertyNames(owner).flatMap((key): [string, Handler][] => {
    const property = Reflect.getOwnPropertyDescriptor(owner, key);
    const value: unknown = property?.value;
    return typeof value === 'function' && property?.writable ? [[key, value as Handler]] : [];
  });
}

/**
 * A queue of Bull is also its worker. The promise of `process()` never settles, and it calls the queue's
 * other methods. Only adding a job is the app's work, and the handlers are watched by themselves.
 */
function isPartOfBullLoop(prototype: object, key: string): boolean {
  const isQueue = ['processJobs', 'getNextJob', 'moveUnlockedJobsToWait'].every((name) =>
    Object.hasOwn(prototype, name),
  );
  return isQueue && key !== 'add' && key !== 'addBulk';
}

function isClass(method: Handler): boolean {
  return Reflect.getOwnPropertyDescriptor(method, 'prototype')?.writable === false;
}

/** In a test runner's sandbox, Node's own `Map` is not the global one, so this also goes by the source. */
function isBuiltIn(prototype: object): boolean {
  if (SHARED_PROTOTYPES.has(prototype)) return true;
  const type: unknown = Reflect.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof type !== 'function' || types.isProxy(type)) return false;
  const isNative = Function.prototype.toString.call(type).endsWith('{ [native code] }');
  return isNative || Reflect.get(globalThis, type.name) === type;
}
