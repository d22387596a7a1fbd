import { describe, expect, it, jest } from '@jest/globals';
import { type DynamicModule, Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { parse as parseDotenv } from 'dotenv';
import {
  LifecycleProcessor,
  OrderedLifecycleModule,
  type OrderedLifecycleOptionsFactory,
} from 'nestjs-ordered-lifecycle';
import { parse as parseYaml } from 'yaml';
import { boot, closeAfterTest, defineModule, expectError } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { advance, never, useFakeTimers } from '../../support/time.js';

async function bootWith(...imports: (DynamicModule | any)[]) {
  const providers = [new Journal().component('Stuck', 0, { stop: never })];
  const app = await Test.createTestingModule({ imports, providers }).setLogger(log).compile();
  closeAfterTest(app);
  return app.init();
}

/** How long a stuck stop is waited for. */
async function timeoutOf(...imports: (DynamicModule | any)[]) {
  useFakeTimers();
  const app = await bootWith(...imports);
  const began = Date.now();
  const took = app.close().then(() => Date.now() - began);
  await advance(100_000);
  return took;
}

const rootWith = (timeoutPerShutdownPhase: any) =>
  OrderedLifecycleModule.forRoot({ timeoutPerShutdownPhase });

describe('a duration', () => {
  it.each([
    ['T=2500', 2500],
    ['T=500ms', 500],
    ['T=3S', 3000],
    ['T="1.5 m"', 90_000],
    ["T=' 1.1s '", 1100],
    ['T=.5s # half a second', 500],
    ['T=20 MS\r\n', 20],
    ['T=', 10_000],
    ['T="  "', 10_000],
    ['OTHER=1', 10_000],
  ])('from the .env line %j is %i ms', async (line, expected) => {
    expect(await timeoutOf(rootWith(parseDotenv(line).T))).toBe(expected);
  });

  it.each([
    ['value: "30000"', 30_000],
    ['value: 25s', 25_000],
    ['value: 1500', 1500],
    ['value: |\n  1m\n', 60_000],
    ['value: ""', 10_000],
  ])('from the manifest entry %j is %i ms', async (entry, expected) => {
    expect(await timeoutOf(rootWith(parseYaml(entry).value))).toBe(expected);
  });

  it('may be Infinity as text', async () => {
    expect(
      await timeoutOf(
        OrderedLifecycleModule.forRoot({
          timeoutPerShutdownPhase: ' infinity',
          shutdownTimeout: '50s',
        }),
      ),
    ).toBe(50_000);
  });

  const wrong = [-1, NaN, '-5s', '1,5s', '1e3', '0x10', 's', '$(TIMEOUT)', null, true, [], {}];
  it.each(wrong.map((value) => [value]))('cannot be %j', async (value) => {
    for (const name of [
      'timeoutPerShutdownPhase',
      'shutdownTimeout',
      'timeoutPerStartupPhase',
      'preStopDelay',
    ]) {
      await expectError(
        boot({ options: { [name]: value } }),
        'INVALID_OPTION',
        `${name} must be a duration`,
        "'10s'",
      );
    }
    await expectError(
      boot({ options: { timeoutsForShutdownPhases: { 5: value as never } } }),
      'INVALID_OPTION',
      'timeoutsForShutdownPhases[5]',
    );
  });
});

it.each<[object, string]>([
  [{ timeout: 1 }, 'there is no option "timeout". Use one of: timeoutPerShutdownPhase,'],
  [{ concurrency: 0 }, 'concurrency must be a whole number from 1'],
  [{ concurrency: 1.5 }, 'concurrency'],
  [
    { stopOn: 'onApplicationShutdown' },
    "stopOn must be 'beforeApplicationShutdown' or 'onModuleDestroy'",
  ],
  [{ drainHttp: 'maybe' }, 'drainHttp must be true or false'],
  [{ exit: true }, "exit must be 'onRefresh'"],
  [{ checkpoint: 'always' }, "checkpoint must be 'onRefresh' or a function"],
  [{ processor: class {} }, 'processor must be a class that extends LifecycleProcessor'],
  [{ timeoutsForShutdownPhases: [1] }, 'an object or a Map'],
  [
    { timeoutsForShutdownPhases: { WEB: 1 } },
    'each phase in timeoutsForShutdownPhases must be a number or one of',
  ],
  [[], 'the options must be an object'],
])('%j fails the boot, and starts nothing', async (options, problem) => {
  const journal = new Journal();
  await expectError(
    boot({ options, providers: [journal.component('A', -1)] }),
    'INVALID_OPTION',
    problem,
  );
  expect(journal.calls).toEqual([]);
});

it('blank text means the default for every option', async () => {
  const options: any = {
    concurrency: '',
    stopOn: '',
    drainHttp: ' ',
    exit: '',
    checkpoint: '',
    processor: LifecycleProcessor,
  };
  expect((await boot({ options })).processor.isRunning()).toBe(true);
});

describe('the environment', () => {
  const setVariable = (name: string, value: string) => {
    process.env[name] = value;
    onCleanup(() => delete process.env[name]);
  };

  it.each(['NEST_LIFECYCLE_EXIT', 'NEST_LIFECYCLE_CHECKPOINT'])(
    '%s may be empty, but not wrong',
    async (name) => {
      setVariable(name, '');
      await boot([]);
      setVariable(name, 'true');
      await expectError(boot([]), 'INVALID_OPTION', name, "'onRefresh'");
    },
  );

  it('gives way to the option', async () => {
    setVariable('NEST_LIFECYCLE_CHECKPOINT', 'wrong');
    const checkpoint = jest.fn();
    await boot({ options: { checkpoint } });
    expect(checkpoint).toHaveBeenCalledTimes(1);
  });
});

describe('forRootAsync', () => {
  @Injectable()
  class Config implements OrderedLifecycleOptionsFactory {
    async createOrderedLifecycleOptions() {
      return { timeoutPerShutdownPhase: '2s' };
    }
  }
  const imports = [defineModule('ConfigModule', { providers: [Config], exports: [Config] })];

  it.each([
    {
      imports,
      inject: [Config],
      useFactory: (config: Config) => config.createOrderedLifecycleOptions(),
    },
    { useClass: Config },
    { imports, useExisting: Config },
  ])('takes its options from source %#', async (source) => {
    expect(await timeoutOf(OrderedLifecycleModule.forRootAsync(source))).toBe(2000);
  });

  it('checks what the source gives', async () => {
    await expectError(
      bootWith(
        OrderedLifecycleModule.forRootAsync({ useFactory: () => ({ preStopDelay: 'soon' }) }),
      ),
      'INVALID_OPTION',
      'preStopDelay',
    );
    await expectError(
      bootWith(OrderedLifecycleModule.forRootAsync({ useClass: class Empty {} as never })),
      'INVALID_OPTION',
      'Empty has no createOrderedLifecycleOptions()',
    );
  });

  it.each<[any, string]>([
    [{}, 'exactly one'],
    [{ useClass: Config, useExisting: Config }, 'exactly one'],
    [{ useFactory: {} }, 'useFactory must be a function'],
    [{ useClass: Config, inject: [Config] }, 'inject only goes with useFactory'],
    [{ useClass: Config, preStopDelay: 1 }, 'no option "preStopDelay"'],
  ])('refuses arguments %#', async (source, problem) => {
    await expectError(() => OrderedLifecycleModule.forRootAsync(source), 'INVALID_OPTION', problem);
  });
});

describe('the root', () => {
  it('cannot be imported twice', async () => {
    const Feature = defineModule('Feature', { imports: [OrderedLifecycleModule.forRoot()] });
    await expectError(
      bootWith(OrderedLifecycleModule.forRoot(), Feature),
      'DUPLICATE_ROOT',
      'RootTestModule, Feature',
    );
    await expectError(
      bootWith(OrderedLifecycleModule.forRootAsync({ useFactory: () => ({}) }), Feature),
      'DUPLICATE_ROOT',
    );
  });

  it('can be in any module, and the bare class beside it does no harm', async () => {
    expect(
      await timeoutOf(OrderedLifecycleModule, defineModule('Core', { imports: [rootWith(7)] })),
    ).toBe(7);
  });

  it('cannot be left out', async () => {
    await expectError(bootWith(OrderedLifecycleModule), 'MISSING_ROOT', 'forRoot()');
  });
});
