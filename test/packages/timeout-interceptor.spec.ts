// Behind the timeout interceptor of Nest's manual, a handler goes on after its client has got the error.
import { once } from 'node:events';
import { expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, type NestInterceptor, UseInterceptors } from '@nestjs/common';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { MessagePattern } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { finalize, timeout } from 'rxjs';
import WebSocket from 'ws';
import { onCleanup } from '../support/cleanup.js';
import { Scene } from '../support/entrances.js';
import { stoppingOnce } from '../support/graphql.js';
import { listen } from '../support/http.js';
import { log } from '../support/log.js';
import { MemoryTransport } from '../support/memory-transport.js';
import { fetchLocal } from '../support/programs.js';
import { gate, pass, timeOf, useFakeTimers } from '../support/time.js';

it.each(['message', 'gateway', 'resolver'])('the drain waits for such a %s', async (kind) => {
  const scene = new Scene();
  const timedOut = gate();
  const limit: NestInterceptor = {
    intercept: (_, next) => next.handle().pipe(timeout(20), finalize(timedOut.open)),
  };

  @Controller()
  class Messages {
    @MessagePattern('work')
    @UseInterceptors(limit)
    work() {
      return scene.work();
    }
  }

  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('work')
    @UseInterceptors(limit)
    work() {
      return scene.work();
    }
  }

  @Resolver()
  class Queries {
    @Query('work')
    @UseInterceptors(limit)
    work() {
      return scene.work();
    }
  }

  const strategy = new MemoryTransport();
  const graphql = () =>
    GraphQLModule.forRoot({
      driver: stoppingOnce(ApolloDriver),
      typeDefs: 'type Query { work: String }',
    });
  const { app, port } = await listen({
    imports: kind === 'resolver' ? [graphql()] : [],
    controllers: kind === 'message' ? [Messages] : [],
    providers: [scene.Db, ...({ gateway: [Gateway], resolver: [Queries] }[kind] ?? [])],
    async prepare(app) {
      app.useWebSocketAdapter(new WsAdapter(app));
      if (kind === 'message') app.connectMicroservice({ strategy });
      await app.startAllMicroservices();
    },
  });
  if (kind === 'message') await strategy.deliver('work').catch(() => {});
  if (kind === 'resolver') await (await fetchLocal(port, '/graphql', { query: '{ work }' })).text();
  if (kind === 'gateway') {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
    onCleanup(() => socket.terminate());
    await once(socket, 'open');
    socket.send(JSON.stringify({ event: 'work' }));
  }
  await timedOut.opened;

  useFakeTimers();
  const closed = app.close();
  await pass(3000);
  scene.released.open();
  await timeOf(closed);
  expect([scene.calls, log.losses]).toEqual([
    ['start Db', 'begin work', 'end work', 'stop Db'],
    [],
  ]);
  log.clear();
});
