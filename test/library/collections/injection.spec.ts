import { describe, expect, it } from '@jest/globals';
import { Controller, forwardRef, Inject, Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  CollectionOrder,
  defineCollection,
  getCollectionToken,
  OrderedCollection,
  OrderedCollections,
  OrderedLifecycleModule,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import {
  boot,
  closeAfterTest,
  defineModule,
  expectError,
  rejectionOf,
} from '../../support/apps.js';
import { defineClass, namesOf } from '../../support/components.js';
import { log } from '../../support/log.js';
import { settle } from '../../support/time.js';

const member = (name: string, order?: number, inject: unknown[] = []) =>
  defineClass(name, { inject, decorators: [CollectionOrder('handlers', order)] });

@Injectable()
class Consumer {
  readonly seenInConstructor: string[];

  constructor(@OrderedCollection('handlers') readonly handlers: readonly any[]) {
    this.seenInConstructor = namesOf(handlers);
  }
}

describe('an injected collection', () => {
  it('is complete, sorted and frozen in the constructor, from modules that export nothing', async () => {
    const [Late, Early] = [member('Late', 5), member('Early', -5)];
    const app = await boot({
      imports: [
        defineModule('ConsumerModule', { providers: [Consumer] }),
        defineModule('A', {
          providers: [Late],
          imports: [defineModule('B', { providers: [Early] })],
        }),
      ],
      providers: [member('Default')],
    });

    const { seenInConstructor, handlers } = app.get(Consumer);
    expect(seenInConstructor).toEqual(['Early', 'Default', 'Late']);
    expect(Object.isFrozen(handlers)).toBe(true);
    expect(handlers[0]).toBe(app.get(Early));
  });

  it('waits for a member that waits for an async factory', async () => {
    let seen: unknown;
    const slow = { provide: 'slow', useFactory: () => settle().then(() => 'ready') };
    const Reader = defineClass('Reader', {
      inject: [getCollectionToken('handlers')],
      onConstruct: ([first]) => (seen = first.injected),
    });
    await boot([Reader, member('Waiting', 0, ['slow']), slow]);
    expect(seen).toEqual(['ready']);
  });

  it('waits for a member that uses forwardRef elsewhere', async () => {
    let seen: unknown;
    const slow = { provide: 'slow', useFactory: () => settle().then(() => 'ready') };
    const Tangled = member('Tangled', 0, [forwardRef(() => Partner), 'slow']);
    const Partner: any = defineClass('Partner', { inject: [forwardRef(() => Tangled)] });
    const Reader = defineClass('Reader', {
      inject: [getCollectionToken('handlers')],
      onConstruct: ([first]) => (seen = first.injected?.[1]),
    });
    await boot([Reader, Tangled, Partner, slow]);
    expect(seen).toBe('ready');
  });

  it('goes into properties, factories and controllers', async () => {
    @Injectable()
    class ByProperty {
      @OrderedCollection('handlers') handlers!: readonly unknown[];
    }
    @Controller()
    class ByController {
      constructor(@OrderedCollection('handlers') readonly handlers: readonly unknown[]) {}
    }
    const app = await boot({
      controllers: [ByController],
      providers: [
        ByProperty,
        { provide: 'names', inject: [getCollectionToken('handlers')], useFactory: namesOf },
        member('B', 2),
        member('A', 1),
      ],
    });

    expect(namesOf(app.get(ByProperty).handlers)).toEqual(['A', 'B']);
    expect(namesOf(app.get(ByController).handlers)).toEqual(['A', 'B']);
    expect(app.get('names')).toEqual(['A', 'B']);
  });

  it('can be a member of another collection', async () => {
    const Group = defineClass('Group', {
      inject: [getCollectionToken('handlers')],
      decorators: [CollectionOrder('groups')],
    });
    const app = await boot([Group, member('A')]);
    const [group] = app.get(getCollectionToken('groups'));
    expect(namesOf(group.injected[0])).toEqual(['A']);
  });

  it('has an instance once, whatever aliases it has', async () => {
    const Only = member('Only');
    const app = await boot([
      Consumer,
      Only,
      { provide: 'alias', useExisting: Only },
      { provide: 'relay', inject: [Only], useFactory: (only: unknown) => only },
      provideCollectionMember('alias', { collection: 'handlers' }),
      provideCollectionMember('relay', { collection: 'handlers' }),
    ]);
    expect(app.get(Consumer).seenInConstructor).toEqual(['Only']);
  });

  it('finds a name that is first used after forRoot() was called', async () => {
    const root = OrderedLifecycleModule.forRoot();
    const Member = defineClass('Member', { decorators: [CollectionOrder('named late')] });
    const Reader = defineClass('Reader', { inject: [getCollectionToken('named late')] });
    const app = await Test.createTestingModule({
      imports: [defineModule('Feature', { providers: [Reader, Member] }), root],
    }).compile();
    expect(namesOf(app.get(Reader).injected[0])).toEqual(['Member']);
  });

  it('is not shared between apps that boot at once from one module class', async () => {
    const Only = member('Only');
    const Root = defineModule('Root', {
      imports: [OrderedLifecycleModule.forRoot()],
      providers: [Consumer, Only],
    });
    const apps = await Promise.all(
      [1, 2].map(() => NestFactory.createApplicationContext(Root, { logger: log })),
    );
    apps.forEach(closeAfterTest);

    for (const app of apps) expect(app.get(Consumer).handlers[0]).toBe(app.get(Only));
    expect(apps[0].get(Only)).not.toBe(apps[1].get(Only));
  });

  it('fails the boot with the error of a member that throws', async () => {
    const error = new Error('no licence');
    const Broken = defineClass('Broken', {
      decorators: [CollectionOrder('handlers')],
      onConstruct: () => {
        throw error;
      },
    });
    expect(await rejectionOf(boot([Consumer, Broken]))).toBe(error);
  });

  it('names the fix in the token when forRoot() was forgotten', async () => {
    const error = await rejectionOf(
      Test.createTestingModule({ providers: [Consumer] })
        .setLogger(log)
        .compile(),
    );
    expect(error.message).toMatch(/can't resolve.*OrderedLifecycleModule\.forRoot\(\)/s);
  });
});

describe('an empty collection', () => {
  it('is an empty list or map, without a warning', async () => {
    const Reader = defineClass('Reader', {
      inject: [getCollectionToken('nothing'), getCollectionToken('nothing', { as: 'map' })],
    });
    const app = await boot([Reader, member('A')]);
    const [list, map] = app.get(Reader).injected;
    expect([list, map.size, log.warnings]).toEqual([[], 0, []]);
  });

  it.each(['handler', 'Handlers', 'hanlders', 'hand-lers'])(
    'named %s warns once of "handlers"',
    async (name) => {
      const app = await boot([
        defineClass('Reader', { inject: [getCollectionToken(name)] }),
        member('A'),
      ]);
      app.get(OrderedCollections).get(name);
      expect(log.warnings).toEqual([
        `The collection "${name}" has no members. Did you mean "handlers"?`,
      ]);
    },
  );
});

describe('OrderedCollections', () => {
  it('is the way out for a member that needs its consumer', async () => {
    const handlers = defineCollection<object>('handlers');
    @Injectable()
    class Dispatcher {
      constructor(@Inject(OrderedCollections) readonly collections: OrderedCollections) {}
    }
    const app = await boot([Dispatcher, member('Recursive', 0, [Dispatcher])]);
    expect(namesOf(app.get(Dispatcher).collections.get(handlers))).toEqual(['Recursive']);
  });

  it('gives an empty list for a name that nothing has used', async () => {
    const app = await boot([]);
    expect(app.get(OrderedCollections).get('never mentioned')).toEqual([]);
  });

  it('refuses to hand out members that are not built', async () => {
    const Hasty = defineClass('Hasty', {
      inject: [OrderedCollections],
      onConstruct: (collections) => collections.get('handlers'),
    });
    await expectError(
      boot([Hasty, member('Waiting', 0, [Hasty])]),
      'NOT_BUILT',
      'Waiting',
      'onModuleInit',
    );
  });
});
