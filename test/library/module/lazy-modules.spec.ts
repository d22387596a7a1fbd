import { expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import {
  CollectionOrder,
  DependsOn,
  getCollectionToken,
  InstantiationOrder,
  LifecycleProcessor,
  OrderedCollections,
  OrderedLifecycleModule,
  Phase,
  provideLifecycle,
  withInstantiationOrder,
} from 'nestjs-ordered-lifecycle';
import {
  boot,
  closeAfterTest,
  defineModule,
  expectError,
  loadLazily,
  rejectionOf,
} from '../../support/apps.js';
import { defineClass, Journal, namesOf } from '../../support/components.js';
import { NEST_MAJOR } from '../../support/nest-version.js';
import { settle } from '../../support/time.js';

const member = (name: string, order = 0, inject: unknown[] = []) =>
  defineClass(name, { inject, decorators: [CollectionOrder('tools', order)] });
const reader = (name: string, collection = 'tools') =>
  defineClass(name, { inject: [getCollectionToken(collection)] });

it('OrderedCollections gains lazy members, and what was injected stays as it was', async () => {
  const Early = reader('Early');
  const app = await boot([Early, member('Eager', 2)]);
  await loadLazily(
    app,
    defineModule('Lazy', { providers: [member('Last', 3), member('First', 1)] }),
  );

  expect(namesOf(app.get(OrderedCollections).get('tools'))).toEqual(['First', 'Eager', 'Last']);
  expect(namesOf(app.get(Early).injected[0])).toEqual(['Eager']);
});

it('a lazy consumer gets the members of its own module too', async () => {
  const Eager = member('Eager', 2);
  const Late = reader('Late');
  const app = await boot([Eager]);
  const slow = { provide: 'slow', useFactory: settle };
  const lazy = await loadLazily(
    app,
    defineModule('Lazy', { providers: [Late, member('Own', 1, ['slow']), slow] }),
  );

  const [tools] = lazy.get(Late).injected;
  expect(namesOf(tools)).toEqual(['Own', 'Eager']);
  expect(tools[1]).toBe(app.get(Eager));
});

it('a collection may be named for the first time after the boot', async () => {
  const app = await boot([]);
  const Late = reader('Late', 'born lazily');
  const Member = defineClass('Member', { decorators: [CollectionOrder('born lazily')] });
  const lazy = await loadLazily(app, defineModule('Lazy', { providers: [Late, Member] }));
  expect(namesOf(lazy.get(Late).injected[0])).toEqual(['Member']);
});

it('loads may overlap', async () => {
  const app = await boot([member('Eager')]);
  const slow = { provide: 'slow', useFactory: settle };
  await Promise.all([
    loadLazily(app, defineModule('Slow', { providers: [member('A', 1, ['slow']), slow] })),
    loadLazily(app, defineModule('Quick', { providers: [member('B', 2)] })),
  ]);
  expect(namesOf(app.get(OrderedCollections).get('tools'))).toEqual(['Eager', 'A', 'B']);
});

it('a replaced collection stays replaced', async () => {
  const Late = reader('Late');
  const app = await boot({
    override: (builder) =>
      builder.overrideProvider(getCollectionToken('tools')).useValue(['double']),
  });
  const lazy = await loadLazily(app, defineModule('Lazy', { providers: [Late, member('Own')] }));
  expect(lazy.get(Late).injected).toEqual([['double']]);
});

it('construction rules hold', async () => {
  const built: string[] = [];
  const Eager = defineClass('Eager', { decorators: [InstantiationOrder(5)] });
  const app = await boot([Eager]);
  const Second = defineClass('Second', {
    decorators: [InstantiationOrder(2), DependsOn('first')],
    onConstruct: () => built.push('second'),
  });
  const first = withInstantiationOrder(
    { provide: 'first', useFactory: () => settle().then(() => built.push('first')) },
    { order: 1 },
  );
  await loadLazily(app, defineModule('Lazy', { providers: [Second, first] }));
  expect(built).toEqual(['first', 'second']);
});

it('components start with the load, and are stopped at shutdown', async () => {
  const journal = new Journal();
  const app = await boot([journal.component('Eager', 5)]);
  await loadLazily(app, defineModule('Lazy', { providers: [journal.component('Late', 1)] }));
  expect(journal.take()).toEqual(['start Eager', 'start Late']);

  await app.close();
  expect(journal.take()).toEqual(['stop Eager', 'stop Late']);
});

it('a load that fails leaves the app as it was', async () => {
  const app = await boot([member('Eager')]);
  const load = (...providers: any[]) => loadLazily(app, defineModule('Lazy', { providers }));
  const Host = reader('Host');
  const Broken = defineClass('Broken', {
    decorators: [CollectionOrder('tools'), CollectionOrder('only broken')],
    onConstruct: () => {
      throw new Error('broken');
    },
  });

  await expectError(load(Host, member('Plugin', 0, [Host])), 'COLLECTION_CYCLE', 'Plugin (Lazy)');
  await expectError(
    load(member('Fine'), defineClass('Empty', { decorators: [Phase()] })),
    'INVALID_COMPONENT',
    'Empty (Lazy)',
  );
  expect(await rejectionOf(load(Broken))).toMatchObject({ message: 'broken' });

  const Late = reader('Late');
  expect(namesOf((await load(Late)).get(Late).injected[0])).toEqual(['Eager']);
  expect(namesOf(app.get(OrderedCollections).get('tools'))).toEqual(['Eager']);
  expect(app.processor.status()).toEqual([]);
});

it('a component cannot be declared again', async () => {
  const Eager = new Journal().component('Eager', 0);
  const app = await boot([Eager]);
  await expectError(
    loadLazily(app, defineModule('Lazy', { providers: [provideLifecycle(Eager, { start() {} })] })),
    'INVALID_COMPONENT',
    'twice',
  );
  expect(app.processor.status()).toMatchObject([{ name: 'Eager', state: 'running' }]);
});

it('a lazy module may import the module that has forRoot(), but not call it again', async () => {
  const Core = defineModule('Core', { imports: [OrderedLifecycleModule.forRoot()] });
  const app = await Test.createTestingModule({
    imports: [Core],
    providers: [member('Eager')],
  }).compile();
  closeAfterTest(await app.init());

  const Late = defineClass('Late', { inject: [LifecycleProcessor, getCollectionToken('tools')] });
  const lazy = await loadLazily(
    app,
    defineModule('Lazy', { imports: [Core], providers: [Late, member('Own', 1)] }),
  );
  expect(lazy.get(Late).injected[0]).toBe(app.get(LifecycleProcessor));
  expect(namesOf(lazy.get(Late).injected[1])).toEqual(['Eager', 'Own']);

  await expectError(
    loadLazily(app, defineModule('Again', { imports: [OrderedLifecycleModule.forRoot()] })),
    'DUPLICATE_ROOT',
    'Core, Again',
  );
});

it('members that arrive one by one are in order for every later reader', async () => {
  const app = await boot([member('Eager', 2)]);
  const load = (...providers: any[]) => loadLazily(app, defineModule('Lazy', { providers }));
  const Ranked = member('Ranked');
  Ranked.prototype.getCollectionOrder = () => 9;
  for (const type of [member('C', 3), member('A', 1), Ranked, member('Tie', 1)]) await load(type);
  const Late = reader('Late');
  const expected = ['A', 'Tie', 'Eager', 'C', 'Ranked'];
  expect(namesOf((await load(Late)).get(Late).injected[0])).toEqual(expected);
  expect(app.processor.plan().collections[0].members.map(({ name }) => name)).toEqual(expected);
});

it('two lazy members with one key fail the load that injects the map', async () => {
  const app = await boot([]);
  const load = (provider: any) => loadLazily(app, defineModule('Lazy', { providers: [provider] }));
  for (const name of ['Same', 'Same', 'Other']) await load(member(name));
  const Reader = defineClass('Reader', { inject: [getCollectionToken('tools', { as: 'map' })] });
  await expectError(load(Reader), 'DUPLICATE_KEY', 'Same');
  expect(namesOf(app.get(OrderedCollections).get('tools'))).toEqual(['Same', 'Same', 'Other']);
});

// Nest 12 fails both of two loads at once, and Nest 10 builds a module anew for each.
it.each(NEST_MAJOR === 11 ? ['at once', 'later'] : ['later'])(
  'a module that two loads share stays when one of them fails, and the other comes %s',
  async (timing) => {
    const journal = new Journal();
    const app = await boot([]);
    const Tool = member('Tool');
    const Shared = defineModule('Shared', {
      providers: [Tool, journal.component('Db', 0)],
      exports: [Tool],
    });
    const load = (provider: any) =>
      loadLazily(app, defineModule('Lazy', { imports: [Shared], providers: [provider] }));
    const failure = rejectionOf(
      load({
        provide: 'broken',
        useFactory: () => settle().then(() => Promise.reject(new Error('no'))),
      }),
    );
    if (timing === 'later') await failure;
    await load({
      provide: 'same',
      inject: [Tool],
      useFactory: (tool: unknown) => failure.then(() => tool),
    });
    await app.processor.start();
    expect([journal.calls, namesOf(app.get(OrderedCollections).get('tools'))]).toEqual([
      ['start Db'],
      ['Tool'],
    ]);
  },
);
