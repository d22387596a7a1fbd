import { describe, expect, it } from '@jest/globals';
import { Controller, forwardRef, Injectable, Scope } from '@nestjs/common';
import {
  CollectionOrder,
  DependsOn,
  getCollectionToken,
  InstantiationOrder,
  withInstantiationOrder,
} from 'nestjs-ordered-lifecycle';
import { boot, defineModule, expectError } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { settle } from '../../support/time.js';

const type = (name: string, decorators: any[] = [], inject: unknown[] = []) =>
  defineClass(name, { decorators, inject });

describe('an order that contradicts an injection', () => {
  it('shows the path, and builds neither side', async () => {
    const built: string[] = [];
    const High = defineClass('High', {
      decorators: [InstantiationOrder(2)],
      onConstruct: () => built.push('High'),
    });
    const Relay = type('Relay', [], [High]);
    const Vendor = defineModule('Vendor', { providers: [High, Relay], exports: [Relay] });
    const error = await expectError(
      boot({ imports: [Vendor], providers: [type('Low', [InstantiationOrder(1)], [Relay])] }),
      'ORDER_CONFLICT',
    );

    expect(error.message.split('\n').slice(1)).toEqual([
      '  Low (RootTestModule), order 1',
      '  -> injects Relay (Vendor)',
      '  -> injects High (Vendor), order 2',
      '  -> has a higher order than Low (RootTestModule), order 1',
      'Give the first provider the higher order, or remove the dependency.',
    ]);
    await settle();
    expect(built).toEqual([]);
  });

  it('is found through a collection, @DependsOn and forwardRef', async () => {
    const High = type('High', [InstantiationOrder(3), CollectionOrder('conflicting')]);
    const middle = type('Middle', [InstantiationOrder(2)]);
    for (const Low of [
      type('Low', [InstantiationOrder(1)], [getCollectionToken('conflicting')]),
      type('Low', [InstantiationOrder(1), DependsOn(High)]),
      type('Low', [InstantiationOrder(1)], [forwardRef(() => High)]),
    ]) {
      await expectError(boot([Low, middle, High]), 'ORDER_CONFLICT', 'Low', 'High');
    }
  });

  it.each([Scope.REQUEST, Scope.TRANSIENT])(
    'is found through and on a provider of scope %s',
    async (scope) => {
      const High = type('High', [InstantiationOrder(2)]);
      const Relay = type('Relay', [Injectable({ scope })], [High]);
      await expectError(
        boot([type('Low', [InstantiationOrder(1)], [Relay]), Relay, High]),
        'ORDER_CONFLICT',
      );
      await expectError(
        boot([type('Low', [InstantiationOrder(1), Injectable({ scope })], [High]), High]),
        'ORDER_CONFLICT',
      );
    },
  );

  it('is found between a controller and a provider of its module', async () => {
    const controllers = [type('Routes', [Controller(), InstantiationOrder(1)])];
    const providers = [type('Service', [InstantiationOrder(2)])];
    await expectError(
      boot({ controllers, providers }),
      'ORDER_CONFLICT',
      'after all providers of its module',
    );
  });
});

describe('@DependsOn', () => {
  const named = (name: string, decorators: any[], inject: unknown[] = []) => ({
    provide: name,
    useClass: type(name, decorators, inject),
  });

  it('may not form a cycle, alone or with injections', async () => {
    await expectError(
      boot([named('A', [DependsOn('A')])]),
      'DEPENDS_ON_CYCLE',
      /A .*depends on A /s,
    );
    await expectError(
      boot([named('A', [DependsOn('B')]), named('B', [DependsOn('C')]), named('C', [], ['A'])]),
      'DEPENDS_ON_CYCLE',
      /A \(RootTestModule\).*depends on B .*depends on C .*injects A /s,
    );
  });

  it('needs a token that exists', async () => {
    await expectError(
      boot([type('A', [DependsOn(class Missing {})])]),
      'UNKNOWN_TOKEN',
      'A (RootTestModule)',
      'Missing',
      'Add it',
    );
    await expectError(
      boot([type('A', [DependsOn(forwardRef(() => undefined))])]),
      'UNKNOWN_TOKEN',
      'circular',
    );
  });

  it('needs a singleton', async () => {
    const PerRequest = type('PerRequest', [Injectable({ scope: Scope.REQUEST })]);
    await expectError(
      boot([type('A', [DependsOn(PerRequest)]), PerRequest]),
      'INVALID_TARGET',
      'A (',
      'PerRequest (',
    );
  });
});

it('a rule on a class that Nest does not construct is an error', async () => {
  const Ordered = type('Ordered', [InstantiationOrder(1)]);
  const factory = { provide: 'made', useFactory: () => new Ordered() };
  await expectError(
    boot([factory]),
    'INVALID_TARGET',
    'made (RootTestModule)',
    'withInstantiationOrder',
  );
  await expectError(
    boot([{ provide: 'given', useValue: new Ordered() }]),
    'INVALID_TARGET',
    'given',
  );
  await expect(boot([withInstantiationOrder(factory, { order: 1 })])).resolves.toBeDefined();
});

it.each<[string, () => unknown, string]>([
  [
    'NaN',
    () => type('Bad', [InstantiationOrder(NaN)]),
    'on Bad: the order must be a finite number',
  ],
  ['no order', () => type('Bad', [InstantiationOrder(undefined as never)]), 'finite number'],
  ['two orders', () => type('Bad', [InstantiationOrder(1), InstantiationOrder(2)]), 'twice'],
  [
    'an undefined token',
    () => type('Bad', [DependsOn('a', undefined as never)]),
    'arguments[1] is undefined',
  ],
  [
    'an undefined provider',
    () => withInstantiationOrder(undefined as never, {}),
    'circular import',
  ],
  [
    'an infinite order',
    () => withInstantiationOrder(class Bad {}, { order: Infinity }),
    '(Bad): order must be',
  ],
  [
    'an unknown option',
    () => withInstantiationOrder(class Bad {}, { after: [] } as never),
    'no option "after"',
  ],
])('%s fails where it is written', async (_, write, problem) => {
  await expectError(write, 'INVALID_ARGUMENT', problem);
});

it('a value cannot be ordered', async () => {
  await expectError(
    () => withInstantiationOrder({ provide: 'a', useValue: 1 }, { order: 1 }),
    'INVALID_TARGET',
    'useFactory',
  );
});

it.each([
  [Symbol('cache'), 'names cache,'],
  [Symbol(), 'names Symbol(),'],
  [(() => class {})(), 'names an anonymous class,'],
])('an unknown token is named as well as it can be: %p', async (token, name) => {
  const User = defineClass('User', { decorators: [DependsOn(token)] });
  await expectError(boot([User]), 'UNKNOWN_TOKEN', name);
});
