import { types } from 'node:util';
import { type Named, tokenName } from '../common/text.js';
import type { NestModule, Wrapper } from './nest-internals.js';

export const SETTINGS = 'nestjs-ordered-lifecycle:options';

const ownModules = new WeakSet<object>();

export function markAsOwnModule(type: object): void {
  ownModules.add(type);
}

/** What a user calls a provider. Nest's own and the library's own have no such name. */
export function nameForUser(wrapper: Wrapper): Required<Named> | undefined {
  const { metatype: module } = wrapper.host as NestModule;
  if (wrapper.token === SETTINGS && types.isAsyncFunction(wrapper.metatype)) {
    return { name: 'the options of forRootAsync()', module: module.name };
  }
  if (ownModules.has(module) || module.name === 'InternalCoreModule') return undefined;
  // Nest gives a global guard and its siblings a random token.
  const name = tokenName(wrapper.name).replace(/^(APP_[A-Z]+) \(UUID: .*\)$/, '$1');
  return { name, module: module.name };
}
