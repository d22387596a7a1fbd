import { describe, expect, it } from '@jest/globals';
import { Controller, forwardRef, Injectable, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  CollectionOrder,
  DependsOn,
  getCollectionToken,
  InstantiationOrder,
  withInstantiationOrder,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, rejectionOf } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, gate, settle, useFakeTimers } from '../../support/time.js';

function workshop() {
  const built: string[] = [];
  return {
    built,
    type: (name: string, decorators: any[] = [], inject: unknown[] = []) =>
      defineClass(name, { decorators, inject, onConstruct: () => built.push(name) }),
    slow: (name: string) => ({
      provide: name,
      useFactory: () => settle().then(() => built.push(name)),
    }),
  };
}

describe('@InstantiationOrder', () => {
  it('builds factories declared as (2, 1) second first, also when that one is slow', async () => {
    const { built, slow } = workshop();
    await boot([
      withInstantiationOrder({ provide: 'two', useFactory: () => built.push('two') }, { order: 2 }),
      withInstantiationOrder(slow('one'), { order: 1 }),
    ]);
    expect(built).toEqual(['one', 'two']);
  });

  it('holds across modules, and holds back no provider without it', async () => {
    const { built, type, slow } = workshop();
    await boot({
      providers: [type('Ten', [InstantiationOrder(10)]), type('Free')],
      imports: [
        defineModule('A', { providers: [type('Two', [InstantiationOrder(2)])] }),
        defineModule('B', {
          providers: [type('Negative', [InstantiationOrder(-1)], ['slow']), slow('slow')],
        }),
      ],
    });
    expect(built).toEqual(['Free', 'slow', 'Negative', 'Two', 'Ten']);
  });

  it('lets providers of one order be built side by side', async () => {
    const [first, second] = [gate(), gate()];
    const meet = (own: typeof first, other: typeof first) => () => {
      own.open();
      return other.opened.then(() => 'met');
    };
    const app = await boot([
      withInstantiationOrder({ provide: 'a', useFactory: meet(first, second) }, { order: 1 }),
      withInstantiationOrder({ provide: 'b', useFactory: meet(second, first) }, { order: 1 }),
    ]);
    expect([app.get('a'), app.get('b')]).toEqual(['met', 'met']);
  });

  it('is inherited, can be redeclared, and works on controllers and members', async () => {
    const { built, type, slow } = workshop();
    @InstantiationOrder(3)
    class Base {
      constructor() {
        built.push(new.target.name);
      }
    }
    class Heir extends Base {}
    @InstantiationOrder(0)
    class Rebel extends Base {}
    await boot({
      imports: [
        defineModule('Web', {
          controllers: [type('Routes', [Controller(), InstantiationOrder(2)])],
        }),
      ],
      providers: [
        type('Consumer', [InstantiationOrder(5)], [getCollectionToken('ordered')]),
        type('Member', [InstantiationOrder(4), CollectionOrder('ordered')]),
        Heir,
        withInstantiationOrder(slow('slow'), { order: 1 }),
        Rebel,
      ],
    });
    expect(built).toEqual(['Rebel', 'slow', 'Routes', 'Heir', 'Member', 'Consumer']);
  });

  it('waits for a provider that uses forwardRef', async () => {
    const { built, type, slow } = workshop();
    const Tangled = type('Tangled', [InstantiationOrder(1)], [forwardRef(() => Partner), 'slow']);
    const Partner: any = defineClass('Partner', { inject: [forwardRef(() => Tangled)] });
    await boot([type('Later', [InstantiationOrder(2)]), Tangled, Partner, slow('slow')]);
    expect(built).toEqual(['slow', 'Tangled', 'Later']);
  });

  it('builds nothing behind a provider that throws, and fails with its error', async () => {
    const { built, type } = workshop();
    const error = new Error('no network');
    const failing = withInstantiationOrder(
      { provide: 'a', useFactory: () => Promise.reject(error) },
      { order: 1 },
    );
    expect(await rejectionOf(boot([type('Later', [InstantiationOrder(2)]), failing]))).toBe(error);
    await settle();
    expect(built).toEqual([]);
  });

  it('says every 5 s who is slow, and sets no time limit', async () => {
    useFakeTimers();
    const { type } = workshop();
    const vault = gate();
    const compiled = compile([
      type('Later', [InstantiationOrder(2)]),
      type('Client', [InstantiationOrder(1)], ['vault']),
      { provide: 'vault', useFactory: () => vault.opened },
    ]);
    await settle();
    await advance(10_000);
    vault.open();
    await compiled;
    await advance(10_000);
    expect(log.warnings).toEqual(
      [5, 10].map(
        (s) => `Still waiting after ${s} s for the construction of vault (RootTestModule)`,
      ),
    );
  });
});

describe('@DependsOn', () => {
  it('waits for providers of any module, by any kind of token, without injecting them', async () => {
    const { built, type, slow } = workshop();
    const symbol = Symbol('alias');
    const Waiter = type('Waiter', [
      DependsOn(symbol),
      DependsOn(
        forwardRef(() => Hidden),
        'value',
      ),
    ]);
    const Hidden = type('Hidden', [], ['slow']);
    const Vendor = defineModule('Vendor', {
      providers: [
        Hidden,
        slow('slow'),
        { provide: symbol, useExisting: 'slow' },
        { provide: 'value', useValue: 1 },
      ],
    });
    const app = await boot({ providers: [Waiter], imports: [Vendor] });
    expect(built).toEqual(['slow', 'Hidden', 'Waiter']);
    expect(app.get(Waiter).injected).toEqual([]);
  });

  it('means the provider that its module sees, also through re-exports that meet again', async () => {
    const providing = (name: string, exports: string[]) =>
      defineModule(name, {
        providers: [{ provide: 'cache', useClass: defineClass(`${name}Cache`) }],
        exports,
      });
    const reexporting = (name: string, ...modules: any[]) =>
      defineModule(name, { imports: modules, exports: modules });
    const Shared = defineModule('Shared', {});
    const Facade = reexporting(
      'Facade',
      reexporting('Left', Shared),
      reexporting('Right', Shared, providing('Seen', ['cache'])),
    );
    const { processor } = await boot({
      imports: [providing('Hidden', []), Facade],
      providers: [defineClass('User', { decorators: [DependsOn('cache')] })],
    });
    expect(processor.plan().construction).toMatchObject([
      { name: 'User', dependsOn: ['SeenCache'] },
    ]);
  });

  it('waits for a promised value, and fails the boot if it rejects', async () => {
    const { built, type } = workshop();
    const Waiter = type('Waiter', [DependsOn('promise')]);
    await boot([
      Waiter,
      { provide: 'promise', useValue: settle().then(() => built.push('promise')) },
    ]);
    expect(built).toEqual(['promise', 'Waiter']);

    const refusal = gate();
    const failed = rejectionOf(boot([Waiter, { provide: 'promise', useValue: refusal.opened }]));
    await settle();
    refusal.fail('refused');
    expect(await failed).toBe('refused');
  });

  it('adds up through inheritance, and is shown in the plan', async () => {
    const { type, slow } = workshop();
    @DependsOn('b')
    class Heir extends type('Base', [DependsOn('a'), InstantiationOrder(7)]) {}
    const app = await boot([type('Loose', [DependsOn('a')]), Heir, slow('a'), slow('b')]);
    expect(app.processor.plan().construction).toEqual([
      { name: 'Heir', module: 'RootTestModule', order: 7, dependsOn: ['a', 'b'] },
      { name: 'Loose', module: 'RootTestModule', dependsOn: ['a'] },
    ]);
  });
});

describe('withInstantiationOrder', () => {
  it('orders a class without changing it for other uses', async () => {
    const { built, type, slow } = workshop();
    const Vendor = type('Vendor');
    const app = await boot([
      withInstantiationOrder(Vendor, { dependsOn: ['slow'] }),
      { provide: 'free', useClass: Vendor },
      slow('slow'),
    ]);
    expect(built).toEqual(['Vendor', 'slow', 'Vendor']);
    expect(app.get(Vendor)).toBeInstanceOf(Vendor);
  });

  it('passes a factory exactly its own arguments, and can be applied twice', async () => {
    const { built, slow } = workshop();
    const factory = {
      provide: 'args',
      inject: ['a'],
      useFactory: (...args: unknown[]) => [built.length, ...args],
    };
    const app = await boot([
      withInstantiationOrder(withInstantiationOrder(factory, { dependsOn: ['slow'] }), {
        order: 1,
      }),
      { provide: 'a', useValue: 'A' },
      slow('slow'),
    ]);
    expect(app.get('args')).toEqual([1, 'A']);
  });
});

describe('a rule', () => {
  it('adds no property, with the module, without it and with useMocker()', async () => {
    @InstantiationOrder(1)
    @DependsOn('other')
    @Injectable()
    class Ordered {
      own = 1;
    }
    const factory = withInstantiationOrder(
      { provide: 'other', useFactory: () => 'made' },
      { order: 0 },
    );
    const apps = [
      await boot([Ordered, factory]),
      await Test.createTestingModule({ providers: [Ordered, factory] }).compile(),
      await Test.createTestingModule({ providers: [Ordered, factory] })
        .useMocker(() => ({}))
        .compile(),
    ];
    for (const app of apps) {
      expect([Reflect.ownKeys(app.get(Ordered)), app.get('other')]).toEqual([['own'], 'made']);
    }
  });

  it('changes no scope, and warns that nothing waits for a provider that is built on demand', async () => {
    const { type } = workshop();
    const PerRequest = type('PerRequest', [
      InstantiationOrder(1),
      Injectable({ scope: Scope.REQUEST }),
    ]);
    const Singleton = type('Singleton', [InstantiationOrder(2)]);
    const app = await boot([PerRequest, Singleton]);

    expect(app.get(Singleton)).toBeInstanceOf(Singleton);
    expect(await app.resolve(PerRequest)).not.toBe(await app.resolve(PerRequest));
    expect(log.warnings).toEqual([
      expect.stringContaining('do not wait for PerRequest (RootTestModule)'),
    ]);
  });

  it('holds back transient classes and factories', async () => {
    const { built, type, slow } = workshop();
    const Transient = type('Transient', [
      DependsOn('slow'),
      Injectable({ scope: Scope.TRANSIENT }),
    ]);
    const factory = {
      provide: 'made',
      scope: Scope.TRANSIENT,
      useFactory: () => built.push('made'),
    };
    await boot([
      type('User', [], [Transient, 'made']),
      Transient,
      withInstantiationOrder(factory, { dependsOn: ['slow'] }),
      slow('slow'),
    ]);
    expect([built[0], built.at(-1), built.length]).toEqual(['slow', 'User', 4]);
  });

  it('lets a test double take the place of either side', async () => {
    const { built, type } = workshop();
    const First = type('First', [InstantiationOrder(1)]);
    const Second = type('Second', [InstantiationOrder(2), DependsOn(First)]);
    await boot({
      providers: [Second, First],
      override: (builder) => builder.overrideProvider(First).useValue({}),
    });
    await boot({
      providers: [Second, First],
      override: (builder) => builder.overrideProvider(Second).useValue({}),
    });
    expect(built).toEqual(['Second', 'First']);
  });
});
