import * as http from 'node:http';
import * as https from 'node:https';
import type { AddressInfo } from 'node:net';
import type { INestApplication, NestApplicationOptions } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { LifecycleProcessor, OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { type AppSpec, closeAfterTest, defineModule } from './apps.js';
import { onCleanup } from './cleanup.js';
import { log } from './log.js';

export const PLATFORMS = ['express', 'fastify'] as const;

export interface HttpAppSpec extends Omit<AppSpec, 'override'> {
  platform?: (typeof PLATFORMS)[number];
  /** The same app without the library, to compare with. */
  plain?: boolean;
  tls?: { key: string; cert: string };
  http2?: boolean;
  host?: string;
  appOptions?: NestApplicationOptions;
  prepare?: (app: INestApplication) => unknown;
}

export interface Answer {
  status: number;
  headers: http.IncomingHttpHeaders;
  body: string;
}

export async function createHttpApp({
  platform,
  tls,
  http2,
  options,
  prepare,
  ...rest
}: HttpAppSpec) {
  const { imports = [], providers, controllers } = rest;
  const Root = defineModule('AppModule', {
    providers,
    controllers,
    imports: rest.plain ? imports : [OrderedLifecycleModule.forRoot(options), ...imports],
  });
  const settings: NestApplicationOptions = { logger: log, abortOnError: false, ...rest.appOptions };
  const app =
    platform === 'fastify'
      ? await NestFactory.create(Root, new FastifyAdapter({ https: tls, http2 } as never), settings)
      : await NestFactory.create(Root, new ExpressAdapter(), { ...settings, httpsOptions: tls });
  closeAfterTest(app);
  await prepare?.(app);
  return app;
}

export function readAnswer(response: http.IncomingMessage) {
  return new Promise<Answer>((resolve, reject) => {
    let body = '';
    response.on('data', (chunk) => (body += chunk));
    response.on('error', reject);
    response.on('end', () =>
      resolve({ status: response.statusCode!, headers: response.headers, body }),
    );
  });
}

/** Starts an app on loopback, with a keep-alive client for it. */
export async function listen(spec: HttpAppSpec) {
  const app = await createHttpApp(spec);
  await app.listen(0, spec.host ?? '127.0.0.1');
  const server: http.Server = app.getHttpServer();
  const { port } = server.address() as AddressInfo;
  const client = spec.tls ? https : http;
  const agent = new client.Agent({ keepAlive: true, ca: spec.tls?.cert });
  onCleanup(() => agent.destroy());

  const request = (path: string, options: http.RequestOptions = {}) =>
    client.request({ host: '127.0.0.1', port, path, agent, ...options });
  const open = (path: string, options?: http.RequestOptions) =>
    new Promise<http.IncomingMessage>((resolve, reject) =>
      request(path, options).on('response', resolve).on('error', reject).end(),
    );
  const get = (path: string, options?: http.RequestOptions) => open(path, options).then(readAnswer);
  const processor = spec.plain ? (undefined as never) : app.get(LifecycleProcessor);
  return { app, server, port, request, open, get, processor };
}
