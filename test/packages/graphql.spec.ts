import { once } from 'node:events';
import { expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule, Query, Resolver, Subscription } from '@nestjs/graphql';
import { createClient } from 'graphql-ws';
import type { OrderedLifecycleOptions } from 'nestjs-ordered-lifecycle';
import WebSocket from 'ws';
import { onCleanup } from '../support/cleanup.js';
import { beginClose, Scene } from '../support/entrances.js';
import { stoppingOnce } from '../support/graphql.js';
import { listen } from '../support/http.js';
import { log } from '../support/log.js';
import { fetchLocal } from '../support/programs.js';
import { gate, never, settle } from '../support/time.js';

const GRAPHQL = 'GraphQL operations';
const TYPES = 'type Query { slow: String, quick: String } type Subscription { ticks: String }';

async function start(options?: OrderedLifecycleOptions, socketOptions: object | boolean = true) {
  const scene = new Scene();
  @Resolver()
  class Answers {
    @Query('slow')
    slow() {
      return scene.work();
    }
    @Query('quick')
    quick() {
      return scene.calls.push('quick') && 'quick';
    }
    @Subscription('ticks')
    async *ticks() {
      yield { ticks: 'tick' };
      await never();
    }
  }
  const subscriptions = socketOptions ? { 'graphql-ws': socketOptions } : undefined;
  const graphql = GraphQLModule.forRoot({
    driver: stoppingOnce(ApolloDriver),
    typeDefs: TYPES,
    subscriptions,
  });
  const web = await listen({ options, imports: [graphql], providers: [Answers, scene.Db] });
  scene.take();

  function connect() {
    const closed = gate<number>();
    const client = createClient({
      url: `ws://127.0.0.1:${web.port}/graphql`,
      webSocketImpl: WebSocket,
      retryAttempts: 0,
      lazyCloseTimeout: 5000,
      on: { closed: (event: any) => closed.open(event.code) },
    });
    onCleanup(() => Promise.resolve(client.dispose()).catch(() => {}));
    const ask = (query: string) =>
      new Promise((resolve) =>
        client.subscribe(
          { query },
          { next: ({ data }) => resolve(data), error: () => resolve('failed'), complete() {} },
        ),
      );
    return { ask, closed: closed.opened };
  }
  return { ...web, scene, connect };
}

it('a query over a socket is answered, a new one is not run, and a subscription holds nothing', async () => {
  const { app, scene, connect } = await start();
  const [busy, subscriber] = [connect(), connect()];
  expect(await subscriber.ask('subscription { ticks }')).toEqual({ ticks: 'tick' });
  const reply = busy.ask('{ slow }');
  await scene.entered.opened;
  const { closed } = await beginClose(app, GRAPHQL);
  const late = busy.ask('{ quick }');
  expect(await subscriber.closed).toBe(1001);
  scene.released.open();
  await closed;
  expect([await reply, await late, await busy.closed]).toEqual([{ slow: 'work' }, 'failed', 1001]);
  expect([scene.calls, log.warnings]).toEqual([['begin work', 'end work', 'stop Db'], []]);
});

it("the app's own callbacks still decide", async () => {
  const onOperation = () => ({ data: { quick: 'replaced' } });
  expect(await (await start({}, { onConnect: () => false })).connect().ask('{ quick }')).toBe(
    'failed',
  );
  expect(await (await start({}, { onOperation })).connect().ask('{ quick }')).toEqual({
    quick: 'replaced',
  });
});

it('the log names the resolver at the timeout', async () => {
  const { app, scene, connect } = await start({ timeoutPerShutdownPhase: 50 });
  void connect().ask('{ slow }');
  await scene.entered.opened;
  await app.close();
  expect(log.warnings.join('\n')).toMatch(
    /The drain of GraphQL operations ran out of time.*Answers\.slow/,
  );
});

it('Apollo serves through preStopDelay and the drain, and its server closes once', async () => {
  const { app, scene, port, server } = await start({ preStopDelay: 300 }, false);
  let closes = 0;
  server.on('close', () => closes++);
  const closing = beginClose(app, 'HTTP server');
  await settle();
  const answer = fetchLocal(port, '/graphql', { query: '{ slow }' });
  const [{ closed }] = await Promise.all([closing, scene.entered.opened]);
  scene.released.open();
  expect(await (await answer).json()).toEqual({ data: { slow: 'work' } });
  await closed.then(settle);
  expect([scene.calls, closes]).toEqual([['begin work', 'end work', 'stop Db'], 1]);
});

it('a message that is no JSON gets the answer of graphql-ws itself', async () => {
  const socket = new WebSocket(
    `ws://127.0.0.1:${(await start()).port}/graphql`,
    'graphql-transport-ws',
  );
  await once(socket, 'open');
  socket.send('{"type":"connection_init"}');
  await once(socket, 'message');
  socket.send('{');
  expect((await once(socket, 'close'))[0]).toBe(4400);
});

it('a socket that introduces itself only during the drain is sent away', async () => {
  const { app, scene, connect, port } = await start();
  const late = new WebSocket(`ws://127.0.0.1:${port}/graphql`, 'graphql-transport-ws');
  const idle = connect();
  void connect().ask('{ slow }');
  await Promise.all([once(late, 'open'), scene.entered.opened, idle.ask('{ quick }')]);
  const { closed } = await beginClose(app, GRAPHQL);
  await idle.closed;
  late.send('{"type":"connection_init"}');
  expect((await once(late, 'close'))[0]).toBe(1001);
  scene.released.open();
  await closed;
});
