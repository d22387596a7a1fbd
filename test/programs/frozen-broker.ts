// An app on Redis, with or without runApplication().
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule, runApplication } from 'nestjs-ordered-lifecycle';
import { Database, defineEntrance, serverOptions } from '../harness/entrance-modules.js';

const [entrance, port, setup] = process.argv.slice(2);
const place = { entrance, port: Number(port), name: 'frozen' };

async function bootstrap() {
  const { imports = [], ...parts } = await defineEntrance(place);
  const root = {
    module: class AppModule {},
    ...parts,
    imports: [OrderedLifecycleModule.forRoot({ shutdownTimeout: '1s' }), ...imports],
    providers: [{ provide: Database, useValue: {} }, ...(parts.providers ?? [])],
  };
  const app = await (entrance === 'redis'
    ? NestFactory.createMicroservice(root, serverOptions(place))
    : NestFactory.createApplicationContext(root));
  if (setup === 'close') process.once('SIGTERM', () => void app.close());
  else app.enableShutdownHooks();
  if ('listen' in app) await (app as any).listen();
  setTimeout(() => console.log('ready'), 200);
}

if (setup === 'owned') runApplication(bootstrap);
else await bootstrap();
