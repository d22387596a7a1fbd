import { types } from 'node:util';
import { type Named, tokenName } from '../common/text.js';
import { hostOf, type Wrapper } from './nest-internals.js';

export const SETTINGS = 'nestjs-ordered-lifecycle:options';

const ownModules = new WeakSet<object>();

export function markAsOwnModule(type: object): void {
  ownModules.add(type);
}

/** The name under which a user knows a provider. Undefined for the providers of Nest and of this library. */
export function nameForUser(wrapper: Wrapper): Required<Named> | undefined {
  const { metatype: module } = hostOf(wrapper);
  if (wrapper.token === SETTINGS && types.isAsyncFunction(wrapper.metatype)) {
    return { name: 'the options of forRootAsync()', module: module.name };
  }
  if (ownModules.has(module) || module.name === 'InternalCoreModule') return undefined;
  // Nest gives each global guard, interceptor, pipe and filter a random token.
  const name = tokenName(wrapper.name).replace(/^(APP_[A-Z]+) \(UUID: .*\)$/, '$1');
  return { name, module: module.name };
}
