import { ModuleRef } from '@nestjs/core';
import type { Wrapper } from './nest-internals.js';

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

/** The class is not exported, but each ModuleRef makes an instance. */
export function injectorPrototype(): Injector | undefined {
  const { injector } = Reflect.construct(ModuleRef, [{}]) as { injector?: Injector };
  return injector && (Reflect.getPrototypeOf(injector) as Injector);
}
