import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';

/** The tokens of the lists that every app has, with the word in the names of their getters. */
export const ENHANCER_KINDS = {
  [APP_GUARD]: 'Guards',
  [APP_INTERCEPTOR]: 'Interceptors',
  [APP_PIPE]: 'Pipes',
  [APP_FILTER]: 'Filters',
} as const;

export type EnhancerToken = keyof typeof ENHANCER_KINDS;

export function isEnhancerToken(collection: string): collection is EnhancerToken {
  return Object.hasOwn(ENHANCER_KINDS, collection);
}
