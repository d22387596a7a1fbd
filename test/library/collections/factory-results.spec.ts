// A factory that Nest calls on demand shows the class of its result only then.
import { describe, expect, it } from '@jest/globals';
import { type Provider, Scope } from '@nestjs/common';
import {
  CollectionOrder,
  getCollectionToken,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { boot, expectError } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';

const Stage = defineClass('Stage', { decorators: [CollectionOrder('stages', 1)] });
const STAGES = getCollectionToken('stages');
const FIX = 'Add provideCollectionMember("made", { collection: "stages" })';
const enrolled = provideCollectionMember('made', { collection: 'stages' });

describe.each([
  ['request-scoped', Scope.REQUEST],
  ['transient', Scope.TRANSIENT],
])('a %s factory', (_, scope) => {
  const factory = (provide: string, useFactory: (...args: any[]) => unknown, inject: any[] = []) =>
    ({ provide, scope, useFactory, inject }) as Provider;

  it.each([
    ['an instance', () => new Stage()],
    ['a promise of an instance', async () => new Stage()],
  ])('that returns %s of a decorated class gets one warning', async (_, make) => {
    const app = await boot([factory('made', make)]);
    const results = [await app.resolve('made'), await app.resolve('made')];
    expect(results).toEqual([expect.any(Stage), expect.any(Stage)]);
    expect(log.warnings).toEqual([expect.stringContaining(FIX)]);
  });

  it('is a member, with no warning, after that fix', async () => {
    const app = await boot([factory('made', () => new Stage()), enrolled]);
    expect(await app.resolve(STAGES)).toEqual([expect.any(Stage)]);
    expect(log.warnings).toEqual([]);
  });

  it.each<[string, Provider[]]>([
    ['a class', [Stage]],
    ['a singleton factory', [{ provide: 'made', useFactory: () => new Stage() }, enrolled]],
    ['another such factory', [factory('made', () => new Stage()), enrolled]],
  ])('may pick a member that comes from %s', async (_, members) => {
    const app = await boot([...members, factory('picked', ([first]) => first, [STAGES])]);
    expect([await app.resolve('picked'), log.warnings]).toEqual([expect.any(Stage), []]);
  });

  it('still rejects with its own error, and has the then() of its result called once', async () => {
    let runs = 0;
    const query = { then: (resolve: any) => resolve(++runs) };
    const failing = factory('failing', () => Promise.reject(new Error('no connection')));
    const app = await boot([factory('query', () => query), failing]);
    await expect(app.resolve('failing')).rejects.toThrow('no connection');
    expect([await app.resolve('query'), runs]).toEqual([1, 1]);
  });
});

it('a transient factory that has run during the boot fails that boot', async () => {
  const made = { provide: 'made', scope: Scope.TRANSIENT, useFactory: () => new Stage() };
  const User = defineClass('User', { inject: ['made'] });
  await expectError(boot([made, User]), 'NOT_ENROLLED', FIX);
  await boot([made, User, enrolled]);
});
