// What runs when a client arrives or leaves, and resolvers that no request waits for.
import { once } from 'node:events';
import { describe, expect, it, jest } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Injectable, Scope } from '@nestjs/common';
import { GraphQLModule, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { createClient } from 'graphql-ws';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { freePorts } from '../harness/ports.js';
import { onCleanup } from '../support/cleanup.js';
import { Scene } from '../support/entrances.js';
import { stoppingOnce } from '../support/graphql.js';
import { createHttpApp, listen } from '../support/http.js';
import { log } from '../support/log.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { fetchLocal } from '../support/programs.js';
import { sleep } from '../support/time.js';

/** The work ends only when the drain has had time to get ahead. */
async function expectFinished(app: { close(): Promise<void> }, scene: Scene) {
  const closed = app.close();
  await Promise.race([scene.entered.opened.then(() => sleep(300)), closed]);
  scene.released.open();
  await closed;
  expect([scene.calls, log.warnings]).toEqual([
    ['start Db', 'begin work', 'end work', 'stop Db'],
    [],
  ]);
}

async function connectIo(port: number) {
  const socket = io(`http://127.0.0.1:${port}`, {
    transports: ['websocket'],
    reconnection: false,
    forceNew: true,
  });
  onCleanup(() => socket.close());
  await new Promise<void>((resolve) => socket.once('connect', resolve));
}

describe('a shutdown waits for', () => {
  it("Socket.IO's disconnecting", async () => {
    const scene = new Scene();
    @WebSocketGateway()
    class Chat {
      @SubscribeMessage('disconnecting')
      leave() {
        return scene.work();
      }
    }
    const { app, port } = await listen({ providers: [Chat, scene.Db] });
    await connectIo(port);
    await expectFinished(app, scene);
  });

  // Before 12, a gateway cannot be request-scoped.
  it.each(NEST_MAJOR >= 12 ? [Scope.DEFAULT, Scope.REQUEST] : [Scope.DEFAULT])(
    'handleDisconnect in scope %s',
    async (scope) => {
      const scene = new Scene();
      @Injectable({ scope })
      @WebSocketGateway()
      class Chat {
        handleDisconnect() {
          return scene.work();
        }
      }
      const { app, port } = await listen({ providers: [Chat, scene.Db] });
      await connectIo(port);
      await expectFinished(app, scene);
    },
  );

  it('the verifyClient of ws', async () => {
    const scene = new Scene();
    @WebSocketGateway({
      verifyClient: (_: unknown, answer: any) => void scene.work().then(() => answer(true)),
    })
    class Chat {}
    const prepare = (app: any) => app.useWebSocketAdapter(new WsAdapter(app));
    const { app, port } = await listen({ providers: [Chat, scene.Db], prepare });
    const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
    onCleanup(() => socket.terminate());
    const closed = once(socket, 'close');
    await scene.entered.opened;
    await expectFinished(app, scene);
    expect((await closed)[0]).toBe(1001);
  });

  it('the allowRequest of Socket.IO', async () => {
    const scene = new Scene();
    @WebSocketGateway({
      allowRequest: (_: unknown, answer: any) => void scene.work().then(() => answer(null, true)),
    })
    class Chat {}
    const { app, port } = await listen({ providers: [Chat, scene.Db] });
    void connectIo(port);
    await scene.entered.opened;
    await expectFinished(app, scene);
  });
});

describe('a verifyClient', () => {
  const prepare = (app: any) => app.useWebSocketAdapter(new WsAdapter(app));
  function gateway(verifyClient: unknown, port = 0) {
    @WebSocketGateway(port, { verifyClient })
    class Chat {}
    return Chat;
  }
  function statusOf(port: number, token: string) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`, { headers: { token } });
    onCleanup(() => socket.terminate());
    return new Promise((resolve) =>
      socket
        .on('error', () => {})
        .on('upgrade', (response) => resolve(response.statusCode))
        .on('unexpected-response', (_, response) => resolve(response.statusCode)),
    );
  }

  it.each([
    ['returns', ({ req }: any) => req.headers.token === 'good'],
    ['calls back with', ({ req }: any, answer: any) => answer(req.headers.token === 'good')],
  ])('that %s its verdict still decides who gets in', async (_, verifyClient) => {
    const { port } = await listen({ providers: [gateway(verifyClient)], prepare });
    expect([await statusOf(port, 'good'), await statusOf(port, 'bad')]).toEqual([101, 401]);
  });

  it.each([
    ['returns', 401, (asked: () => void) => () => (asked(), true)],
    [
      'calls back with',
      503,
      (asked: () => void) => (_: any, answer: any) => (asked(), answer(true)),
    ],
  ] as const)(
    'that %s its verdict is not asked before the database is up',
    async (_, status, make) => {
      const scene = new Scene();
      const db = scene.slowStarter('Db', -1000);
      const [port] = await freePorts(1);
      const asked = jest.fn();
      const app = await createHttpApp({
        providers: [gateway(make(asked), port), db.type],
        prepare,
      });
      const booted = app.init();
      await db.starting;
      const early = await statusOf(port, 'good');
      db.finish();
      await booted;
      expect([early, await statusOf(port, 'good'), asked.mock.calls.length]).toEqual([
        status,
        101,
        1,
      ]);
    },
  );

  it('that throws does not hold the shutdown', async () => {
    const broken = ({ req }: any, answer: any) => answer(req.headers.missing.startsWith('good'));
    const { app, port } = await listen({ providers: [gateway(broken)], prepare });
    await once(new WebSocket(`ws://127.0.0.1:${port}`), 'error');
    await app.close();
    expect(log.warnings).toEqual([]);
  });
});

describe('with GraphQL, a shutdown waits for', () => {
  const typeDefs = `type Query { order: Order } type Order { broken: String!, slow: Order, last: String }
    type Subscription { ticks: String }`;

  async function start(scene: Scene, socketOptions = {}) {
    @Resolver('Order')
    class Orders {
      @Query('order')
      order() {
        return {};
      }
      @ResolveField('broken')
      broken() {
        return Promise.reject(new Error('no'));
      }
      @ResolveField('slow')
      async slow() {
        return sleep(30).then(() => ({}));
      }
      @ResolveField('last')
      last() {
        return scene.work();
      }
      @Subscription('ticks', { resolve: () => scene.work() })
      async *ticks() {
        yield 'tick';
      }
    }
    const imports = [
      GraphQLModule.forRoot({
        driver: stoppingOnce(ApolloDriver),
        typeDefs,
        subscriptions: { 'graphql-ws': socketOptions },
      }),
    ];
    // Work in flight is waited for only after this phase.
    const web = await listen({ imports, providers: [Orders, scene.component('Db', 1000)] });
    const subscribe = (query: string) =>
      new Promise((next) => {
        const url = `ws://127.0.0.1:${web.port}/graphql`;
        const client = createClient({
          url,
          webSocketImpl: WebSocket,
          retryAttempts: 0,
          lazyCloseTimeout: 5000,
        });
        onCleanup(() => Promise.resolve(client.dispose()).catch(() => {}));
        client.subscribe({ query }, { next, error: next, complete() {} });
      });
    return { ...web, subscribe };
  }

  it('onDisconnect', async () => {
    const scene = new Scene();
    const { app, subscribe } = await start(scene, { onDisconnect: () => scene.work() });
    await subscribe('{ order { __typename } }');
    await expectFinished(app, scene);
  });

  it("a subscription's resolve", async () => {
    const scene = new Scene();
    const { app, subscribe } = await start(scene);
    void subscribe('subscription { ticks }');
    await scene.entered.opened;
    await expectFinished(app, scene);
  });

  it('the field resolvers of a request that a failed sibling has had answered', async () => {
    const scene = new Scene();
    const { app, port } = await start(scene);
    const answer = await fetchLocal(port, '/graphql', {
      query: '{ order { slow { last } broken } }',
    });
    expect(await answer.json()).toMatchObject({ data: { order: null } });
    await expectFinished(app, scene);
  });
});
