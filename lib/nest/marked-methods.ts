import { isObject } from '../common/instance-inspection.js';
import type { Wrapper } from './nest-internals.js';

/** Whether a decorator has put this metadata on a method of the provider's class. No getter is run. */
export function hasMarkedMethod({ metatype }: Wrapper, metadataKey: string): boolean {
  let owner = (metatype as { prototype?: object | null } | undefined)?.prototype;
  for (; owner && Reflect.getPrototypeOf(owner); owner = Reflect.getPrototypeOf(owner)) {
    for (const key of Object.getOwnPropertyNames(owner)) {
      const method: unknown = Reflect.getOwnPropertyDescriptor(owner, key)?.value;
      if (isObject(method) && Reflect.hasOwnMetadata(metadataKey, method)) return true;
    }
  }
  return false;
}
