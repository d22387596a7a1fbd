// The less common ways in which a process ends. The first argument names one.
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Module, type Provider } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationLifetime,
  OrderedLifecycleModule,
  type OrderedLifecycleOptions,
  runApplication,
} from 'nestjs-ordered-lifecycle';

const note = (line: string) => writeSync(1, `> ${line}\n`);
const stayAlive = () => setInterval(() => {}, 1000);
const signalSelf = (signal: NodeJS.Signals) => process.kill(process.pid, signal);
const onError = (error: any, { source }: any) => note(`${source}: ${error.message}`);
const fail = (message: string) => Promise.reject(new Error(message));
const withHooks = (useValue: object): Provider => ({ provide: 'hooks', useValue });

function moduleWith(providers: Provider[] = [], options?: OrderedLifecycleOptions) {
  @Module({ imports: [OrderedLifecycleModule.forRoot(options)], providers })
  class AppModule {
    onApplicationShutdown() {
      note('closed');
    }
  }
  return AppModule;
}

const createContext = (...args: Parameters<typeof moduleWith>) =>
  NestFactory.createApplicationContext(moduleWith(...args));

/** An app whose close() rejects on each version of Nest. Nest 12 only logs the error of a hook. */
async function createUnclosableApp(providers?: Provider[]) {
  const app = await NestFactory.create(moduleWith(providers));
  app.getHttpAdapter().close = () => fail('the adapter broke');
  return app.init();
}

/** A command that gets SIGTERM, and then goes on like this while a hook keeps the process up. */
function runInterruptedCommand(goOn: (stopping: AbortSignal) => Promise<unknown>) {
  runApplication(
    async () => {
      const app = await createContext([withHooks({ onModuleDestroy: () => sleep(100) })]);
      const { stopping } = app.get(ApplicationLifetime);
      stayAlive();
      signalSelf('SIGTERM');
      await once(stopping, 'abort');
      await goOn(stopping);
    },
    { onError },
  );
}

const SCENARIOS: Record<string, () => unknown> = {
  'a second call'() {
    runApplication(createContext);
    try {
      runApplication(createContext);
    } catch (error) {
      note((error as Error).message);
    }
  },

  'process.exit() in a running app': () =>
    runApplication(() => createContext().then(() => process.exit(4)), {
      beforeExit: ({ exitCode }) => note(`beforeExit ${exitCode}`),
    }),

  'wrong signals': () => runApplication(createContext, { signals: JSON.parse(process.argv[3]) }),

  'an onError that hangs': () =>
    runApplication(
      () => createContext([], { shutdownTimeout: '500ms' }).then(() => fail('a bad row')),
      { onError: () => sleep(60_000) },
    ),

  'an open pipe': () =>
    runApplication(async () => {
      process.stdin.resume();
      (await createContext()).get(ApplicationLifetime).shutdown();
    }),

  'a close that throws': () =>
    runApplication(async () => (await createUnclosableApp()).get(ApplicationLifetime).shutdown(), {
      onError,
    }),

  "a close that throws, and is the app's own": () =>
    runApplication(
      async () => {
        const app = await createUnclosableApp();
        await app.close().catch((error: Error) => note(`caught: ${error.message}`));
      },
      { onError },
    ),

  'signals after shutdown()': () =>
    runApplication(async () => {
      async function onModuleDestroy() {
        signalSelf('SIGTERM');
        await sleep(100);
      }
      (await createContext([withHooks({ onModuleDestroy })])).get(ApplicationLifetime).shutdown(5);
    }),

  'a signal while a second app is built': () =>
    runApplication(async () => {
      await createContext();
      const useFactory = () => sleep(100).then(() => (signalSelf('SIGTERM'), sleep(60_000)));
      await createContext([{ provide: 'slow', useFactory }]);
    }),

  'a signal in a hot reload': () =>
    runApplication(async () => {
      async function onModuleDestroy() {
        signalSelf('SIGTERM');
        await sleep(50);
        signalSelf('SIGINT');
        await sleep(50);
      }
      const app = await createContext([withHooks({ onModuleDestroy })]);
      setImmediate(() => {
        void app.close();
        runApplication(() => note('booted again'));
      });
    }),

  'a failed boot after a context': () =>
    runApplication(async () => {
      await (await createContext()).close();
      const onModuleInit = () => fail('no database');
      await (await NestFactory.create(moduleWith([withHooks({ onModuleInit })]))).init();
    }),

  'a failed scan after a context': () =>
    runApplication(async () => {
      await createContext();
      await NestFactory.create({ module: class Broken {}, imports: [undefined as never] });
    }),

  'a command that fails after a signal': () => runInterruptedCommand(() => fail('a bad row')),

  'a command that a signal aborts': () =>
    runInterruptedCommand((signal) => sleep(60_000, null, { signal })),

  'PM2 with a running app': () => runApplication(() => createContext().then(stayAlive)),

  'PM2 in the boot': () =>
    runApplication(async () => {
      await createContext();
      process.send?.('booting');
      await sleep(60_000);
    }),

  async 'shutdown() without runApplication()'() {
    const serving = await createUnclosableApp();
    serving.get(ApplicationLifetime).shutdown();
    serving.get(ApplicationLifetime).shutdown(6);

    const onModuleInit = () => booting.get(ApplicationLifetime).shutdown();
    const booting: any = await NestFactory.create(moduleWith([withHooks({ onModuleInit })]));
    await booting.listen(0, '127.0.0.1').then(
      () => note('listening'),
      () => {},
    );
  },
};

void SCENARIOS[process.argv[2]]();
