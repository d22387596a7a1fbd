import { ModuleRef } from '@nestjs/core';
import type { Wrapper } from './nest-internals.js';
import { patch } from './patches.js';

/** The private methods of Nest's injector that are patched. */
export interface Injector {
  lookupComponentInParentModules(
    dependency: { name?: unknown },
    ...rest: unknown[]
  ): Promise<unknown>;
  instantiateClass(
    instances: unknown[],
    wrapper: Wrapper,
    target: Wrapper,
    ...rest: unknown[]
  ): Promise<unknown>;
}

/** Nest does not export the class `Injector`, but each `ModuleRef` makes an instance of it. */
export function injectorPrototype(): Injector | undefined {
  const { injector } = Reflect.construct(ModuleRef, [{}]) as { injector?: Injector };
  return injector && (Reflect.getPrototypeOf(injector) as Injector);
}

const hints = new Map<unknown, string>();

/**
 * Adds a hint to Nest's error if exactly this token is missing. The hint cannot be a part of the
 * token, because Nest prints all tokens of a class when any one of them is missing.
 */
export function hintIfMissing(token: string, hint: string): void {
  if (hints.size === 0) interceptLookups();
  hints.set(token, hint);
}

function interceptLookups(): void {
  patch(injectorPrototype(), 'lookupComponentInParentModules', (lookUp, args) => {
    const found = lookUp(...args);
    const hint = hints.get(args[0].name);
    if (hint === undefined) return found;
    return found.catch((error: Error) => {
      const [firstLine] = error.message.split('\n');
      const withHint = (): string => `${firstLine} ${hint}`;
      if (error.constructor.name !== 'UnknownDependenciesException') throw error;
      error.stack = error.stack?.replace(firstLine, withHint);
      error.message = error.message.replace(firstLine, withHint);
      throw error;
    });
  });
}
