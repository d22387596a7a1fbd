import { beforeEach, describe, expect, it } from '@jest/globals';
import { type Provider, SetMetadata } from '@nestjs/common';
import { DependsOn, Phases, provideEntrance, provideLifecycle } from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, expectError, loadLazily } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { settle } from '../../support/time.js';

let journal: Journal;

beforeEach(() => {
  journal = new Journal();
});

const closing = (text: string) => ({ onApplicationShutdown: () => void journal.calls.push(text) });
const moveHookOf = (name: string) =>
  provideLifecycle(name, { phase: Phases.WORKERS, stop: 'onApplicationShutdown' });

async function callsAtClose(imports: any[], providers: Provider[]) {
  const app = await boot({ imports, providers: [journal.component('Db', 0), ...providers] });
  journal.take();
  await app.close();
  return journal.take();
}

describe('a class name', () => {
  const hidden = () => defineClass('Hidden', { methods: closing('hook') });

  it.each<[string, () => Provider]>([
    ['a class', hidden],
    ['useClass', () => ({ provide: Symbol('private'), useClass: hidden() })],
    ['useValue', () => ({ provide: Symbol('private'), useValue: new (hidden())() })],
    [
      "a factory's result",
      () => ({ provide: Symbol('private'), useFactory: async () => new (hidden())() }),
    ],
  ])('finds %s', async (_, provide) => {
    const Package = defineModule('Package', { providers: [provide()] });
    expect(await callsAtClose([Package], [moveHookOf('Hidden')])).toEqual(['hook', 'stop Db']);
  });

  it('finds a module', async () => {
    const Core = defineModule('CoreModule', {});
    Object.assign(Core.prototype, closing('hook'));
    expect(await callsAtClose([Core], [moveHookOf('CoreModule')])).toEqual(['hook', 'stop Db']);
  });

  it("is not confused with one of the library's own modules", async () => {
    const Own = defineModule('CollectionsModule', {});
    Object.assign(Own.prototype, closing('hook'));
    expect(await callsAtClose([Own], [moveHookOf('CollectionsModule')])).toEqual([
      'hook',
      'stop Db',
    ]);
  });

  it('gives way to a token with the same text', async () => {
    const providers = [hidden(), { provide: 'Hidden', useValue: closing('of the token') }];
    expect(await callsAtClose([], [...providers, moveHookOf('Hidden')])).toEqual([
      'of the token',
      'stop Db',
      'hook',
    ]);
  });

  it('works in provideEntrance()', async () => {
    const Client = defineClass('Client', { methods: closing('close') });
    const Handlers = defineClass('Handlers', { methods: { handle() {} } });
    SetMetadata('handler', true)(Handlers.prototype.handle);
    const entrance = provideEntrance('Client', {
      handlers: 'handler',
      close: 'onApplicationShutdown',
    });
    const Package = defineModule('Package', { providers: [Client] });
    expect(await callsAtClose([Package], [Handlers, entrance])).toEqual(['close', 'stop Db']);
  });

  it('works in @DependsOn() and in dependsOn', async () => {
    const built = (name: string) => () => journal.calls.push(`build ${name}`);
    const Slow = journal.component('Slow', 5, { inject: ['config'], onConstruct: built('Slow') });
    const Package = defineModule('Package', {
      providers: [Slow, { provide: 'config', useFactory: settle }],
    });
    const Client = defineClass('Client');
    await boot({
      imports: [Package],
      providers: [
        defineClass('Seeder', { decorators: [DependsOn('Slow')], onConstruct: built('Seeder') }),
        Client,
        provideLifecycle(Client, {
          dependsOn: ['Slow'],
          start: () => journal.calls.push('start Client'),
        }),
      ],
    });
    expect(journal.calls).toEqual(['build Slow', 'build Seeder', 'start Slow', 'start Client']);
  });

  it('keeps its meaning when a lazy load brings another class of that name', async () => {
    const app = await boot([hidden(), moveHookOf('Hidden')]);
    await loadLazily(app, defineModule('Lazy', { providers: [defineClass('Hidden')] }));
    expect(app.processor.plan().stop).toMatchObject([
      { components: [{ module: 'RootTestModule' }] },
    ]);
  });

  it('that matches nothing is an unknown token', async () => {
    await expectError(boot([hidden(), moveHookOf('Hiden')]), 'UNKNOWN_TOKEN', 'Hiden');
    await expectError(boot([hidden(), moveHookOf('Hidden #2')]), 'UNKNOWN_TOKEN', 'Hidden #2');
  });
});

describe('a name that matches several', () => {
  const worker = (module: string, text: string, ...providers: Provider[]) =>
    defineModule(module, {
      providers: [defineClass('Worker', { methods: closing(text) }), ...providers],
    });

  it('lists them by module, and each entry names one', async () => {
    const imports = () => [worker('Mail', 'mail'), worker('Sms', 'sms')];
    const listing =
      "any of Worker (Mail), Worker (Sms). Name one as text in place of the token, as in 'Worker (Mail)'.";
    await expectError(callsAtClose(imports(), [moveHookOf('Worker')]), 'AMBIGUOUS_TOKEN', listing);
    const Seeder = defineClass('Seeder', { decorators: [DependsOn('Worker')] });
    await expectError(
      compile({ imports: imports(), providers: [Seeder] }),
      'AMBIGUOUS_TOKEN',
      listing,
    );
    expect(await callsAtClose(imports(), [moveHookOf('Worker (Sms)')])).toEqual([
      'sms',
      'stop Db',
      'mail',
    ]);
  });

  it('numbers them where the modules have the same name too, and says what differs', async () => {
    const imports = () =>
      ['orders', 'reports'].map((name) =>
        worker('Core', name, { provide: `${name}Pool`, useValue: 1 }),
      );
    await expectError(
      callsAtClose(imports(), [moveHookOf('Worker')]),
      'AMBIGUOUS_TOKEN',
      /Worker #1 \[its module has ordersPool, and is imported by RootTestModule\], Worker #2 \[its module has reportsPool/,
    );
    expect(await callsAtClose(imports(), [moveHookOf('Worker #2')])).toEqual([
      'reports',
      'stop Db',
      'orders',
    ]);
  });
});

describe('the line that a warning suggests', () => {
  /** Each module has a hook that needs a component in Phases.WORKERS, which stops before every hook. */
  function importsWith(provide: (Queue: any) => Provider, moduleNames: string[]) {
    const Queue = journal.component('Queue', Phases.WORKERS);
    const Shared = defineModule('Shared', { providers: [Queue], exports: [Queue] });
    return moduleNames.map((name) =>
      defineModule(name, { imports: [Shared], providers: [provide(Queue)] }),
    );
  }
  const flusher = (Queue: any) =>
    defineClass('Flusher', { inject: [Queue], methods: closing('hook') });
  const factory = (provide: string | symbol) => (Queue: any) => ({
    provide,
    inject: [Queue],
    useFactory: () => closing('hook'),
  });

  const pasteSuggestions = () =>
    log.warnings.splice(0).map((warning) => {
      const [line] = /provideLifecycle\(.*/.exec(warning)!;
      return new Function('provideLifecycle', 'Phases', `return ${line}`)(provideLifecycle, Phases);
    });

  it.each<[string, (Queue: any) => Provider, string[]]>([
    ['a class', flusher, ['A']],
    ['a symbol', factory(Symbol('private')), ['A']],
    ['a symbol without a description', factory(Symbol()), ['A']],
    ['a token with quotes and a line break', factory("it's\\\n\u001b"), ['A']],
    ['one token in two modules', factory('CLIENT'), ['A', 'B']],
    ['classes and modules of the same name', flusher, ['A', 'A']],
  ])('works when it is pasted, for %s', async (_, provide, modules) => {
    await (await boot({ imports: importsWith(provide, modules) })).close();
    const calls = await callsAtClose(importsWith(provide, modules), pasteSuggestions());
    expect(calls).toEqual([...modules.map(() => 'hook'), 'stop Queue', 'stop Db']);
    expect(log.warnings).toEqual([]);
  });

  it.each(['onModuleDestroy', 'beforeApplicationShutdown'])(
    "moves the provider's %s() too, so that its hooks keep their order and the move takes effect",
    async (hook) => {
      const methods = { [hook]: () => void journal.calls.push(hook), ...closing('hook') };
      const worker = (Queue: any) => defineClass('Worker', { inject: [Queue], methods });
      const Orm = defineClass('Orm', {
        methods: { onModuleDestroy: () => void journal.calls.push('disconnect') },
      });
      await (await boot({ imports: importsWith(worker, ['A']) })).close();

      const calls = await callsAtClose(importsWith(worker, ['A']), [Orm, ...pasteSuggestions()]);
      expect(calls).toEqual([hook, 'hook', 'stop Queue', 'disconnect', 'stop Db']);
      expect(log.warnings).toEqual([]);
    },
  );

  it('is left out for a frozen instance, whose hook cannot be moved', async () => {
    const frozen = (Queue: any) => ({
      ...factory('CLIENT')(Queue),
      useFactory: () => Object.freeze(closing('hook')),
    });
    await boot({ imports: importsWith(frozen, ['A']) });
    expect(log.warnings).toEqual([
      expect.stringMatching(/hook of CLIENT \(A\) cannot be moved\.$/),
    ]);
  });
});

it("what injects a module's export stops before that module's moved hook", async () => {
  const journal = new Journal();
  const providers = [{ provide: 'source', useValue: {} }];
  const Core = defineModule('OrmCoreModule', { providers, exports: ['source'] });
  Core.prototype.onApplicationShutdown = () => journal.calls.push('disconnect');
  const stop = () => settle().then(() => journal.calls.push('flushed'));
  const app = await boot({
    imports: [Core],
    providers: [
      journal.component('Outbox', -1000, { inject: ['source'], stop }),
      provideLifecycle('OrmCoreModule', { phase: -1000, stop: 'onApplicationShutdown' }),
    ],
  });
  await app.close();
  expect(journal.calls).toEqual(['start Outbox', 'stop Outbox', 'flushed', 'disconnect']);
});
