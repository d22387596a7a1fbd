import { describe, expect, it } from '@jest/globals';
import { APP_GUARD } from '@nestjs/core';
import {
  CollectionOrder,
  getCollectionToken,
  InstantiationOrder,
  OrderedCollections,
  provideCollectionMember,
  withInstantiationOrder,
} from 'nestjs-ordered-lifecycle';
import { boot, defineModule, expectError, loadLazily, rejectionOf } from '../../support/apps.js';
import { defineClass, namesOf } from '../../support/components.js';
import { log } from '../../support/log.js';
import { gate, settle } from '../../support/time.js';

const member = (name: string, collection = 'checks', inject: unknown[] = []) =>
  defineClass(name, { inject, decorators: [CollectionOrder(collection)] });
const consumer = (collection: string) =>
  defineClass('Consumer', { inject: [getCollectionToken(collection)] });
const [A, B] = [member('A'), member('B')];
const under = (useClass: any) => ({ provide: 'check', useClass });

describe('two members under one token', () => {
  it('get a warning that names the lost one', async () => {
    await boot([under(A), under(B)]);
    expect(log.warnings).toEqual([
      expect.stringMatching(
        /^(check|B) \(RootTestModule\) is provided twice.* A is missing from the collection "checks"\. Give each/,
      ),
    ]);
  });

  it('do so too if provideCollectionMember() names the token', async () => {
    await boot([
      { provide: 'check', useValue: 1 },
      { provide: 'check', useValue: 2 },
      provideCollectionMember('check', { collection: 'checks' }),
    ]);
    expect(log.warnings).toEqual([expect.stringContaining('the first is missing')]);
  });

  it.each([
    ['one class listed twice', { providers: [A, A] }],
    [
      'a member that replaces something else',
      { providers: [under(defineClass('Default')), under(B)] },
    ],
    ['a member that is also there under its own token', { providers: [A, under(A), under(B)] }],
    [
      'two modules',
      { imports: [defineModule('Other', { providers: [under(A)] })], providers: [under(B)] },
    ],
  ])('are not seen in %s', async (_, spec) => {
    await boot(spec);
    expect(log.warnings).toEqual([]);
  });
});

describe("a typo in a member's collection name", () => {
  it('gets a warning', async () => {
    await boot([A, member('Slip', 'cheks'), consumer('checks')]);
    expect(log.warnings).toEqual([
      'Nothing injects the collection "cheks" of Slip (RootTestModule). Did you mean "checks"?',
    ]);
  });

  it.each(['app_guard', 'APP_GUARDS'])('gets a warning for %s on a global guard', async (name) => {
    const methods = { canActivate: () => true };
    const Auth = defineClass('Auth', { decorators: [CollectionOrder(name)], methods });
    await boot([{ provide: APP_GUARD, useClass: Auth }]);
    expect(log.warnings).toEqual([expect.stringContaining('Did you mean "APP_GUARD"?')]);
  });

  it.each([
    ['both are injected', [A, member('Other', 'chunks'), consumer('checks'), consumer('chunks')]],
    ['neither is', [A, member('Other', 'cheks')]],
    ['the names are unlike', [A, member('Other', 'tools'), consumer('checks')]],
    ['they are numbered', [member('One', 'step1'), member('Two', 'step2'), consumer('step1')]],
    [
      'the app may ask for it later',
      [
        A,
        member('Other', 'cheks'),
        consumer('checks'),
        defineClass('Reader', { inject: [OrderedCollections] }),
      ],
    ],
  ])('is not seen where %s', async (_, providers) => {
    await boot(providers);
    expect(log.warnings).toEqual([]);
  });
});

describe('of two lazy modules that load at once', () => {
  it.each(['first', 'second'])(
    'one neither fails with the other nor waits for it, if that began %s',
    async (place) => {
      const app = await boot([A]);
      const doom = gate();
      const Consumer = consumer('checks');
      const failing = [
        withInstantiationOrder({ provide: 'doomed', useFactory: () => doom.opened }, { order: 1 }),
        member('Broken', 'checks', ['doomed']),
      ];
      const sound = [
        member('Fine'),
        Consumer,
        defineClass('Ordered', { decorators: [InstantiationOrder(2)] }),
      ];
      const load = (providers: any[]) => loadLazily(app, defineModule('Lazy', { providers }));
      const [failed, loaded] =
        place === 'first' ? [load(failing), load(sound)] : [load(sound), load(failing)].reverse();

      expect(namesOf((await loaded).get(Consumer).injected[0])).toEqual(['A', 'Fine']);
      await settle();
      doom.fail(new Error('broken'));
      expect(await rejectionOf(failed)).toMatchObject({ message: 'broken' });
      const Late = consumer('checks');
      expect(namesOf((await load([Late])).get(Late).injected[0])).toEqual(['A', 'Fine']);
      expect(namesOf(app.get(OrderedCollections).get('checks'))).toEqual(['A', 'Fine']);
    },
  );

  it('the later fails if their members cannot be ordered together', async () => {
    const app = await boot([]);
    const slow = gate();
    const before = (name: string, other: string) =>
      defineClass(name, {
        decorators: [CollectionOrder({ collection: 'checks', before: [other] })],
      });
    const load = (...providers: any[]) => loadLazily(app, defineModule('Lazy', { providers }));
    const later = load(before('Hen', 'Egg'), { provide: 'slow', useFactory: () => slow.opened });
    await load(before('Egg', 'Hen'));
    slow.open();
    await expectError(later, 'CONSTRAINT_CYCLE');
    expect(namesOf(app.get(OrderedCollections).get('checks'))).toEqual(['Egg']);
  });
});
