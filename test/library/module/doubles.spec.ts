import { expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import {
  CollectionOrder,
  DependsOn,
  OrderedCollection,
  OrderedLifecycleModule,
  provideCollectionMember,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { NestFactory } from '@nestjs/core';
import { boot, closeAfterTest, defineModule, expectError } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { NEST_MAJOR } from '../../support/nest-version.js';

/** Every property is a function that gives another such mock. Only the instance itself is no promise. */
function autoMock(calls: string[] = [], isRoot = true): any {
  return new Proxy(
    {},
    {
      get: (_, key) =>
        key === 'then' && isRoot
          ? undefined
          : () => (
              calls.push(String(key)),
              /^on|^before/.test(String(key)) ? undefined : autoMock([], false)
            ),
    },
  );
}

it('a component that is an automatic mock starts and stops', async () => {
  const calls: string[] = [];
  const Db = new Journal().component('Db', -1);
  const app = await boot({
    providers: [Db],
    override: (builder) => builder.overrideProvider(Db).useValue(autoMock(calls)),
  });
  expect(app.processor.isRunning()).toBe(true);
  await app.close();
  expect([calls.filter((call) => /^(start|stop)$/.test(call)), log.warnings]).toEqual([
    ['start', 'stop'],
    [],
  ]);
});

it('useMocker() supplies what is injected, and what only @DependsOn() names', async () => {
  const journal = new Journal();
  const [Db, Migrations] = ['Db', 'Migrations'].map((name) => journal.component(name, -1));
  const asked: unknown[] = [];
  const app = await boot({
    providers: [
      journal.component('Worker', 1, { inject: [Db], dependsOn: [Migrations, 'config'] }),
    ],
    override: (builder) => builder.useMocker((token) => (asked.push(token), autoMock())),
  });
  await app.close();
  expect([new Set(asked), journal.calls]).toEqual([
    new Set([Db, Migrations, 'config']),
    ['start Worker', 'stop Worker'],
  ]);
});

it('a token for which useMocker() has nothing stays unknown', async () => {
  const providers = [defineClass('Worker', { decorators: [DependsOn('config')] })];
  await expectError(
    boot({ providers, override: (builder) => builder.useMocker(() => undefined) }),
    'UNKNOWN_TOKEN',
    'config',
  );
});

it('an unrelated missing provider is not blamed on forRoot()', async () => {
  const Consumer = defineClass('Consumer', { inject: ['unused', 'missing'] });
  OrderedCollection('checks')(Consumer, undefined, 0);
  const built = Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRoot()],
    providers: [Consumer],
  }).compile();
  await expect(built).rejects.toMatchObject({
    message: expect.not.stringMatching(/forRoot|OrderedLifecycle/),
  });
});

// Nest 10 has no such option, and so this also shows that the same app works there.
it(`behind an instanceDecorator (Nest ${NEST_MAJOR}), each instance counts once, and a value is no double`, async () => {
  const journal = new Journal();
  const member = { decorators: [CollectionOrder('parts')] };
  const [Db, Value, Frozen] = ['Db', 'Value', 'Frozen'].map((name) =>
    journal.component(name, 0, member),
  );
  const Client = defineClass('Client');
  const Consumer = defineClass('Consumer', { inject: ['list', 'map'] });
  OrderedCollection('parts')(Consumer, undefined, 0);
  OrderedCollection('parts', { as: 'map' })(Consumer, undefined, 1);
  const value = new Value();
  const Root = defineModule('AppModule', {
    imports: [OrderedLifecycleModule.forRoot()],
    providers: [
      Db,
      { provide: 'alias', useExisting: Db },
      { provide: 'passed on', inject: [Db], useFactory: (db: unknown) => db },
      { provide: 'value', useValue: value },
      { provide: 'value again', useValue: value },
      { provide: 'frozen', useValue: Object.freeze(new Frozen()) },
      Client,
      provideLifecycle(Client, { start: () => journal.calls.push('start Client') }),
      provideCollectionMember(Client, { collection: 'parts' }),
      Consumer,
    ],
  });
  const instrument = {
    instanceDecorator: (each: any) => (Object(each) === each ? new Proxy(each, {}) : each),
  };
  const create = (root: any) =>
    NestFactory.createApplicationContext(root, {
      logger: log,
      abortOnError: false,
      instrument,
    } as never);
  const app = await create(Root);
  closeAfterTest(app);
  const [list, map] = app.get(Consumer).injected;
  expect(journal.calls.sort()).toEqual(['start Client', 'start Db', 'start Frozen', 'start Value']);
  expect([list.length, map.size, [...map.keys()]]).toEqual([
    4,
    4,
    ['Db', 'value', 'frozen', 'Client'],
  ]);

  const Empty = journal.component('Empty', 0, { methods: { start: undefined, stop: undefined } });
  const providers = [{ provide: 'empty', useValue: new Empty() }];
  await expectError(
    create(defineModule('Wrong', { imports: [OrderedLifecycleModule.forRoot()], providers })),
    'INVALID_COMPONENT',
  );
});
