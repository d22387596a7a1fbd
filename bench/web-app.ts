import { EventEmitter, once } from 'node:events';
import { Controller, Get, type INestApplication, type ModuleMetadata, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CollectionOrder, Phase } from '../lib/index.js';
import { defineModule, defineProvider } from './apps.js';
import { importsFor, type Setup } from './setups.js';

export const PLATFORMS = ['express', 'fastify'] as const;

/** `/held` emits `entered`, and answers on `release`. */
export const heldRequests = new EventEmitter();

@Controller()
class Routes {
  @Get()
  hello(): string {
    return 'hello';
  }

  @Post()
  accept(): string {
    return 'accepted';
  }

  @Get('held')
  async held(): Promise<string> {
    const released = once(heldRequests, 'release');
    heldRequests.emit('entered');
    await released;
    return 'late';
  }
}

const Worker = defineProvider('Worker', [], { start() {} });
Phase()(Worker);
CollectionOrder('workers')(Worker);

export async function startWebApp(
  platform: string,
  setup: Setup,
  feature: ModuleMetadata = {},
): Promise<INestApplication> {
  const root = defineModule('AppModule', {
    imports: [...importsFor(setup), defineModule('Feature', feature)],
    controllers: [Routes],
    providers: [Worker],
  });
  const app = await NestFactory.create(
    root,
    platform === 'fastify' ? new FastifyAdapter() : new ExpressAdapter(),
    { logger: false },
  );
  await app.listen(0, '127.0.0.1');
  return app;
}
