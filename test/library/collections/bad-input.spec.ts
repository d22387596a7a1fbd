import { describe, expect, it } from '@jest/globals';
import {
  Controller,
  forwardRef,
  Get,
  Injectable,
  Optional,
  Scope,
  type MiddlewareConsumer,
  Module,
  UseGuards,
} from '@nestjs/common';
import {
  CollectionOrder,
  defineCollection,
  getCollectionToken,
  OrderedCollection,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { boot, defineModule, expectError, rejectionOf } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { listen } from '../../support/http.js';
import { never } from '../../support/time.js';

const member = (name: string, inject: unknown[] = []) =>
  defineClass(name, { inject, decorators: [CollectionOrder('plugins')] });

describe('a member that needs its consumer', () => {
  const Host = defineClass('Host', { inject: [getCollectionToken('plugins')] });

  it('is reported with the path and the way out', async () => {
    const error = await expectError(boot([Host, member('Plugin', [Host])]), 'COLLECTION_CYCLE');
    expect(error.message.split('\n')).toEqual([
      'A member of a collection depends on that collection:',
      '  Plugin (RootTestModule)',
      '  -> injects Host (RootTestModule)',
      '  -> injects collection "plugins"',
      '  -> holds Plugin (RootTestModule)',
      'Let the consumer inject OrderedCollections instead, and call get() when it needs the list.',
    ]);
  });

  it('through other providers and modules', async () => {
    const Core = defineModule('Core', { providers: [Host], exports: [Host] });
    const relay = {
      provide: 'relay',
      inject: [{ token: Host, optional: false }],
      useFactory: () => 1,
    };
    const Feature = defineModule('Feature', {
      imports: [Core],
      providers: [member('Plugin', ['relay']), relay],
    });
    await expectError(
      boot({ imports: [Feature] }),
      'COLLECTION_CYCLE',
      /Plugin \(Feature\).*relay \(Feature\).*Host \(Core\)/s,
    );
  });

  it.each([Scope.REQUEST, Scope.TRANSIENT])(
    'also with scope %s, its own or on the way',
    async (scope) => {
      const Relay = defineClass('Relay', { inject: [Host], decorators: [Injectable({ scope })] });
      await expectError(boot([Host, Relay, member('Plugin', [Relay])]), 'COLLECTION_CYCLE');

      const Plugin = member('Plugin', [Host]);
      Injectable({ scope })(Plugin);
      await expectError(boot([Host, Plugin]), 'COLLECTION_CYCLE');
    },
  );

  it('also if the injection is optional, or is reached only after a slow factory', async () => {
    const Plugin = member('Plugin', [Host]);
    Optional()(Plugin, undefined, 0);
    await expectError(boot([Host, Plugin]), 'COLLECTION_CYCLE');
    await expectError(
      boot([Host, member('Plugin', ['slow', Host]), { provide: 'slow', useFactory: never }]),
      'COLLECTION_CYCLE',
    );
  });

  it('even through forwardRef, or by injecting the collection itself', async () => {
    await expectError(boot([Host, member('Plugin', [forwardRef(() => Host)])]), 'COLLECTION_CYCLE');
    await expectError(
      boot([member('Plugin', [getCollectionToken('plugins', { as: 'map' })])]),
      'COLLECTION_CYCLE',
    );
  });
});

it.each([
  [
    'classes',
    (name: string, next: string) => ({
      provide: name,
      useClass: defineClass(name, { inject: [next] }),
    }),
  ],
  [
    'factories',
    (name: string, next: string) => ({
      provide: name,
      inject: [{ token: next, optional: false }],
      useFactory: () => name,
    }),
  ],
])(
  'a cycle of %s behind a member is reported with its path, where Nest does not report it first',
  async (_, link) => {
    const error = await rejectionOf(
      boot([member('Plugin', ['A']), link('A', 'B'), link('B', 'C'), link('C', 'A')]),
    );
    expect(error.message).toMatch(
      error.code === 'INJECTION_CYCLE'
        ? /A .*injects B .*injects C .*injects A .*forwardRef/s
        : /circular dependency has been detected/,
    );
  },
);

describe('what cannot be a member', () => {
  it('a controller or a module', async () => {
    const Routes = defineClass('Routes', {
      decorators: [Controller(), CollectionOrder('plugins')],
    });
    await expectError(
      boot({ controllers: [Routes] }),
      'INVALID_TARGET',
      'Routes (RootTestModule)',
      'controller',
    );
    const Feature = defineModule('Feature', {});
    CollectionOrder('plugins')(Feature);
    await expectError(
      boot({ imports: [Feature] }),
      'INVALID_TARGET',
      'Feature (Feature)',
      'module',
    );
  });

  it('a controller in provideCollectionMember()', async () => {
    const Routes = defineClass('Routes', { decorators: [Controller()] });
    const providers = [provideCollectionMember(Routes, { collection: 'plugins' })];
    await expectError(boot({ controllers: [Routes], providers }), 'INVALID_TARGET', 'Routes');
  });

  it('a guard that is not also a provider', async () => {
    const Guard = defineClass('Guard', {
      decorators: [CollectionOrder('plugins')],
      methods: { canActivate: () => true },
    });
    @Controller()
    @UseGuards(Guard)
    class Routes {
      @Get() get() {}
    }
    await expectError(boot({ controllers: [Routes] }), 'INVALID_TARGET', 'Guard', '"providers"');
    const app = await boot({ controllers: [Routes], providers: [Guard] });
    expect(app.get(getCollectionToken('plugins'))).toHaveLength(1);
  });

  it('a middleware', async () => {
    const Middleware = defineClass('Middleware', {
      decorators: [CollectionOrder('plugins')],
      methods: { use() {} },
    });
    @Module({})
    class Web {
      configure(consumer: MiddlewareConsumer) {
        consumer.apply(Middleware).forRoutes('/');
      }
    }
    await expectError(listen({ imports: [Web] }), 'INVALID_TARGET', 'Middleware (Web)');
  });

  it('a method', async () => {
    class Service {}
    await expectError(
      () => (CollectionOrder('plugins') as any)(Service.prototype, 'run'),
      'INVALID_TARGET',
      'Service.run',
    );
    await expectError(
      () => (CollectionOrder('plugins') as any)(Service, 'make'),
      'INVALID_TARGET',
      'Service.make',
    );
  });
});

describe('a bad argument fails where it is written', () => {
  it.each<[unknown[], string]>([
    [['plugins', { after: [] }], 'pass one object with all options'],
    [['plugins', NaN], 'order must be a finite number, but is NaN'],
    [['plugins', Infinity], 'finite number'],
    [['plugins', '1'], "but is '1'"],
    [['plugins', null], 'but is null'],
    [[''], 'not blank'],
    [[' '], 'not blank'],
    [[null], 'not blank'],
    [[undefined], 'circular import'],
    [[{ collection: 'plugins', key: '' }], 'key must be'],
    [[{ collection: 'plugins', key: [] }], 'at least one key'],
    [[{ collection: 'plugins', key: ['a', 1] }], 'key[1] must be'],
    [[{ collection: 'plugins', after: [undefined] }], 'after[0] is undefined'],
    [[{ collection: 'plugins', before: 'A' }], 'before must be an array'],
    [[{ collection: 'plugins', before: [1] }], 'before[0] must be a class'],
    [[{ collection: 'plugins', oder: 1 }], 'no option "oder"'],
    [[{ collection: 'plugins' }, 1], 'put the order in the options'],
  ])('@CollectionOrder(...%j)', async (args, problem) => {
    await expectError(
      () => (CollectionOrder as any)(...args)(class Target {}),
      'INVALID_ARGUMENT',
      'on Target',
      problem,
    );
  });

  it('the same collection twice on one class', async () => {
    const decorators = [CollectionOrder('plugins', 1), CollectionOrder('plugins', 2)];
    await expectError(
      () => defineClass('Twice', { decorators }),
      'INVALID_ARGUMENT',
      'Twice',
      'twice',
    );
  });

  it('the other functions', async () => {
    class Target {}
    await expectError(() => defineCollection(''), 'INVALID_ARGUMENT', 'defineCollection()');
    await expectError(
      () => getCollectionToken('plugins', { as: 'set' as never }),
      'INVALID_ARGUMENT',
      "'list' or 'map'",
    );
    await expectError(
      () => OrderedCollection('')(Target, undefined, 0),
      'INVALID_ARGUMENT',
      'in Target',
    );
    await expectError(
      () => OrderedCollection('plugins')(Target.prototype, 'method', 0),
      'INVALID_TARGET',
      'in Target',
    );
    await expectError(
      () => provideCollectionMember(undefined as never, { collection: 'plugins' }),
      'INVALID_ARGUMENT',
      'circular',
    );
    await expectError(
      () => provideCollectionMember('a', undefined as never),
      'INVALID_ARGUMENT',
      'must be an object',
    );
  });
});
