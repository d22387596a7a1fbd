// No class in this file names APP_GUARD as a collection, which the library would remember.
import { expect, it } from '@jest/globals';
import { Scope } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { enhancer, register, run } from './enhancers.js';

it.each([
  ['singleton', Scope.DEFAULT],
  ['request-scoped', Scope.REQUEST],
])('getCollectionOrder() alone orders a %s global guard', async (_, scope) => {
  const Auth = enhancer('Auth', APP_GUARD, undefined, scope);
  Auth.prototype.getCollectionOrder = () => -1;
  const result = await run({ imports: register(APP_GUARD, [enhancer('Roles', APP_GUARD), Auth]) });
  expect(result).toEqual({ called: ['Auth', 'Roles'], planned: ['Auth', 'Roles'] });
});
