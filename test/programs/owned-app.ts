// An app of the kind that its first argument names, under runApplication(). The others name its traits.
import { writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationLifetime,
  Background,
  type LifecycleContext,
  OrderedLifecycleModule,
  Phase,
  runApplication,
} from 'nestjs-ordered-lifecycle';

const [kind, ...traits] = process.argv.slice(2);
const has = (trait: string) => traits.includes(trait);
const note = (line: string) => writeSync(2, `> ${line}\n`);
const never = () => new Promise(() => {});
const stayAlive = () => setInterval(() => {}, 1000);
/** A test sets things off with this signal. */
const onCue = (action: () => unknown) => process.on('SIGWINCH', action);
const host = '127.0.0.1';

@Phase(-1)
@Injectable()
class Db {
  private alive?: NodeJS.Timeout;
  start() {
    note('start Db');
    if (!has('command') && !traits.some((trait) => trait.startsWith('stuck'))) {
      this.alive = stayAlive();
    }
  }
  async stop({ processSignal }: LifecycleContext) {
    await sleep(10);
    clearInterval(this.alive);
    note(`stop Db${processSignal ? ` ${processSignal}` : ''}`);
    if (has('stop throws')) throw new Error('the stop threw');
  }
}

@Phase(1)
@Injectable()
class Worker {
  start({ signal }: LifecycleContext) {
    if (has('start throws')) throw new Error('the start threw');
    if (has('stuck start')) return never();
    return has('slow start') && (note('starting'), sleep(60_000, null, { signal }));
  }
  @Background({ restart: false })
  async loop() {
    if (has('loop fails')) throw new Error('the loop threw');
  }
}

@Controller()
class Routes {
  constructor(@Inject(ApplicationLifetime) private readonly lifetime: ApplicationLifetime) {
    if (has('shutdown')) onCue(() => lifetime.shutdown(7));
    if (has('endless work')) lifetime.track(never(), 'report');
  }
  @Get('crash')
  async crash() {
    for (const time of [0, 20]) setTimeout(() => JSON.parse(`crash ${time}`), time);
    return sleep(100, 'answered');
  }
  @Get('quit')
  quit() {
    this.lifetime.shutdown();
    return sleep(20, 'bye');
  }
}

const factory = {
  provide: 'vault',
  useFactory() {
    if (has('factory throws')) throw new Error('the factory threw');
    if (has('slow factory')) return (note('starting'), sleep(60_000));
    return has('stuck factory') && never();
  },
};

@Module({
  imports: has('no module')
    ? []
    : [
        OrderedLifecycleModule.forRoot({
          shutdownTimeout: process.env.DEADLINE,
          preStopDelay: process.env.DELAY,
          timeoutPerShutdownPhase: process.env.TIMEOUT,
        }),
      ],
  providers: [Db, Worker, factory],
  controllers: has('no module') ? [] : [Routes],
})
class AppModule {
  onModuleInit() {
    return has('stuck hook') && never();
  }
  onModuleDestroy() {
    note('destroy');
    if (has('hook throws')) throw new Error('the hook threw');
    return has('hook hangs') && sleep(60_000);
  }
  onApplicationShutdown(signal?: string) {
    note(`last${signal ? ` ${signal}` : ''}`);
    if (has('much output')) console.log(`${'x'.repeat(2_000_000)} the end`);
  }
}

async function create(): Promise<any> {
  const options = {
    bufferLogs: has('bufferLogs'),
    ...(has('no logger') && { logger: false as const }),
  };
  const port = has('port taken') ? await takePort() : 0;
  if (kind === 'context') return NestFactory.createApplicationContext(AppModule, options);
  const tcp = { options: { host, port } };
  const adapter =
    kind === 'fastify' && new (await import('@nestjs/platform-fastify')).FastifyAdapter();
  const app: any = await (kind === 'microservice'
    ? NestFactory.createMicroservice(AppModule, { ...tcp, ...options })
    : adapter
      ? NestFactory.create(AppModule, adapter, options)
      : NestFactory.create(AppModule, options));
  if (has('enableShutdownHooks')) app.enableShutdownHooks();
  // A transport that listens would keep Node busy.
  const isIdle = has('command') || traits.some((trait) => trait.startsWith('stuck'));
  if (kind === 'hybrid') {
    app.connectMicroservice({ options: { host, port: 0 } });
    if (!isIdle) await app.startAllMicroservices();
  }
  if (isIdle) return app.init();
  await app.listen(port, host);
  if (kind !== 'microservice') console.log(`Listening on ${await app.getUrl()} `);
  return app;
}

function takePort() {
  const server = createServer().listen(0, host).unref();
  return new Promise<number>((resolve) =>
    server.on('listening', () => resolve((server.address() as any).port)),
  );
}

if (has('sentry')) {
  const Sentry = await import('@sentry/node');
  const send = async (envelope: any) => (
    envelope[1][0][0].type === 'event' && note('sentry got it'),
    {}
  );
  const integrations = [Sentry.onUncaughtExceptionIntegration()];
  Sentry.init({
    dsn: `http://key@${host}/1`,
    defaultIntegrations: false,
    integrations,
    transport: () => ({ send, flush: async () => true }),
  });
}
if (has('crash')) onCue(() => Promise.reject(new Error('the crash')));

runApplication(
  async () => {
    note('bootstrap');
    const app = await create();
    if (has('unknown token')) app.get('unknown');
    if (has('second app')) {
      const Second = {
        provide: 'second',
        useValue: { onModuleDestroy: () => note('destroy second') },
      };
      await NestFactory.createApplicationContext({
        module: class Other {},
        imports: [OrderedLifecycleModule.forRoot()],
        providers: [Second],
      });
    }
    if (has('own listener')) process.on('SIGTERM', () => void app.close());
    if (has('leak')) stayAlive();
    if (has('exitCode')) process.exitCode = 3;
    if (has('stuck bootstrap')) await never();
    setImmediate(() => console.log('ready'));
  },
  { probes: { port: process.env.PROBE_PORT, host }, signals: process.env.SIGNALS },
);
