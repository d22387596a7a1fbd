// The first class that declares an order is loaded late, as with `await import()`.
import { afterEach, describe, expect, it } from '@jest/globals';
import { Scope } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { knownCollections } from '../../../lib/collections/collection-providers.js';
import { expectError } from '../../support/apps.js';
import { createHttpApp } from '../../support/http.js';
import { log } from '../../support/log.js';
import { settle } from '../../support/time.js';
import { enhancer, register, run, TOKENS, USE_GLOBAL } from './enhancers.js';

// The process remembers each name, and every test needs a process that has not met its token.
afterEach(() => TOKENS.forEach((token) => knownCollections.providersByName.delete(token)));

describe.each(TOKENS)('an order for %s holds', (token) => {
  const isFilter = token === APP_FILTER;
  // Nest asks the last filter first. So for each kind, Nest's own order would begin with Plain.
  const plain = () => enhancer('Plain', token);
  const loadLate = () => enhancer('Late', token, -1);
  const withOrderMethod = () => {
    const Late = enhancer('Late', token);
    Late.prototype.getCollectionOrder = () => -1;
    return Late;
  };
  const inOrderOfNest = <T>(first: T, second: T) => (isFilter ? [second, first] : [first, second]);
  const expected = { called: isFilter ? ['Late'] : ['Late', 'Plain'], planned: ['Late', 'Plain'] };

  describe.each([
    ['a decorator', loadLate],
    ['only getCollectionOrder()', withOrderMethod],
  ])('for a class with %s', (_, load) => {
    it('that main.ts loads after NestFactory.create()', async () => {
      const prepare = (app: any) =>
        app[USE_GLOBAL[token]](...inOrderOfNest(new (plain())(), new (load())()));
      expect([await run({ prepare }, token), log.warnings]).toEqual([expected, []]);
    });

    it.each([
      ['a factory loads during the boot', Scope.DEFAULT],
      ['a request-scoped factory loads at the first request', Scope.REQUEST],
    ])('that %s', async (_, scope) => {
      const factoryOf = (loadClass: () => any) => ({
        provide: token,
        scope,
        useFactory: () => settle().then(() => new (loadClass())()),
      });
      const providers = inOrderOfNest(factoryOf(plain), factoryOf(load));
      expect(await run({ providers }, token)).toEqual(expected);
    });
  });

  it('or the boot fails, for a cycle of such classes', async () => {
    const app: any = await createHttpApp({ imports: register(token, [plain()]) });
    const Late = enhancer('Late', token, { before: ['Plain'], after: ['Plain'] });
    app[USE_GLOBAL[token]](new Late());
    await expectError(app.listen(0, '127.0.0.1'), 'CONSTRAINT_CYCLE', 'Late');
  });
});
