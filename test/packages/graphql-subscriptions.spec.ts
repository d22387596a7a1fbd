// Subscriptions over each protocol. They are known to be endless, so a drain stops them and lets their clients reconnect.
import { EventEmitter, on, once } from 'node:events';
import { YogaDriver } from '@graphql-yoga/nestjs';
import { describe, expect, it, jest } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule, Mutation, Query, Resolver, Subscription } from '@nestjs/graphql';
import { createClient as createSseClient } from 'graphql-sse';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { onCleanup } from '../support/cleanup.js';
import { beginClose, Scene } from '../support/entrances.js';
import { stoppingOnce } from '../support/graphql.js';
import { type HttpAppSpec, listen } from '../support/http.js';
import { HUGE, openLink, until } from '../support/links.js';
import { log } from '../support/log.js';
import { NEST_MAJOR } from '../support/nest-version.js';
import { fetchLocal } from '../support/programs.js';
import { gate, never, pass, timeOf, useFakeTimers } from '../support/time.js';

const GRAPHQL = 'GraphQL operations';
const TYPES = `type Query { slow: String } type Mutation { publish: String }
  type Subscription { news(topic: String): String, stuck: String }`;

interface Subscriber {
  results: string[];
  /** `reconnects`, or what the client was told in place of that. */
  ended: Promise<unknown>;
}

function subscribeWith(client: any, query: string, retry: ReturnType<typeof gate<unknown>>) {
  const results: string[] = [];
  onCleanup(() => Promise.resolve(client.dispose()).catch(() => {}));
  client.subscribe(
    { query },
    {
      next: ({ data }: any) => results.push(Object.values<string>(data)[0]),
      error: retry.open,
      complete: () => retry.open('complete'),
    },
  );
  return { results, ended: retry.opened };
}

const CLIENTS: Record<string, (port: number, query: string) => Subscriber> = {
  'graphql-ws'(port, query) {
    const retry = gate<unknown>();
    const retryWait = () => (retry.open('reconnects'), never());
    const url = `ws://127.0.0.1:${port}/graphql`;
    const client = createClient({ url, webSocketImpl: WebSocket, retryWait });
    return subscribeWith({ ...client, dispose: () => client.terminate() }, query, retry);
  },
  'subscriptions-transport-ws'(port, query) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/graphql`, 'graphql-ws');
    const [results, ended]: [string[], any] = [[], gate<unknown>()];
    onCleanup(() => socket.terminate());
    socket.on('open', () => {
      socket.send(JSON.stringify({ type: 'connection_init' }));
      socket.send(JSON.stringify({ type: 'start', id: '1', payload: { query } }));
    });
    socket.on('message', (text) => {
      const { type, payload } = JSON.parse(String(text));
      if (type === 'data') results.push(Object.values<string>(payload.data)[0]);
      if (type === 'complete' && query.startsWith('subscription')) ended.open('complete');
    });
    socket.on('close', (code) => ended.open(code === 1001 ? 'reconnects' : code));
    return { results, ended: ended.opened };
  },
  'SSE by POST'(port, query) {
    const retry = gate<unknown>();
    const url = `http://127.0.0.1:${port}/graphql`;
    const client = createSseClient({ url, retry: () => (retry.open('reconnects'), never()) });
    return subscribeWith(client, query, retry);
  },
  'SSE by GET'(port, query) {
    const results: string[] = [];
    const read = async () => {
      const url = `http://127.0.0.1:${port}/graphql?query=${encodeURIComponent(query)}`;
      const text = await (await fetch(url, { headers: { accept: 'text/event-stream' } })).text();
      for (const line of text.split('\n').filter((each) => each.startsWith('data: '))) {
        results.push(Object.values<string>(JSON.parse(line.slice('data: '.length)).data)[0]);
      }
      return text.includes('event: complete') ? 'complete' : 'reconnects';
    };
    return { results, ended: read().catch(String) };
  },
};

async function start(
  driver: string,
  protocol: string,
  spec: HttpAppSpec = {},
  subscriptions?: unknown,
) {
  const scene = new Scene();
  const bus = new EventEmitter();
  const resolve = ([news]: string[]) =>
    news === 'huge' ? 'x'.repeat(HUGE) : news === 'quick' ? news : scene.work(news);

  @Resolver()
  class News {
    @Query('slow')
    slow() {
      return scene.work();
    }
    @Mutation('publish')
    async publish() {
      await scene.work();
      bus.emit('a', 'quick');
    }
    @Subscription('news', { resolve })
    news(_: unknown, { topic }: any) {
      return on(bus, topic);
    }
    /** It waits for ever for its second event. */
    @Subscription('stuck', { resolve })
    async *stuck() {
      try {
        yield await once(bus, 'stuck');
        await never();
      } finally {
        await scene.work('clean-up');
      }
    }
  }

  const onDisconnect = () => void scene.calls.push('disconnect');
  const graphql = GraphQLModule.forRoot<any>({
    driver: stoppingOnce(driver === 'Yoga' ? YogaDriver : ApolloDriver),
    typeDefs: TYPES,
    subscriptions:
      subscriptions ?? (protocol.startsWith('SSE') ? undefined : { [protocol]: { onDisconnect } }),
  });
  const web = await listen({ ...spec, imports: [graphql], providers: [News, scene.Db] });
  scene.take();
  const subscribe = async (topic: string, port = web.port) => {
    const field = topic === 'stuck' ? topic : `news(topic: "${topic}")`;
    const subscriber = CLIENTS[protocol](port, `subscription { ${field} }`);
    await until(() => bus.listenerCount(topic) > 0);
    return subscriber;
  };
  const work = () => scene.calls.filter((call) => call !== 'disconnect');
  return { ...web, scene, bus, subscribe, work };
}

describe.each([
  ['Apollo', 'graphql-ws', 'express'],
  // @nestjs/graphql has this protocol up to version 13.
  ...(NEST_MAJOR < 12 ? [['Apollo', 'subscriptions-transport-ws', 'express'] as const] : []),
  // Yoga's driver needs version 6 of graphql-ws.
  ...(NEST_MAJOR > 10 ? [['Yoga', 'graphql-ws', 'fastify'] as const] : []),
  ['Yoga', 'SSE by POST', 'express'],
  ['Yoga', 'SSE by POST', 'fastify'],
  ['Yoga', 'SSE by GET', 'express'],
  ['Yoga', 'SSE by GET', 'fastify'],
] as const)('%s with %s on %s', (driver, protocol, platform) => {
  const startApp = () => start(driver, protocol, { platform });
  const isSse = protocol.startsWith('SSE');

  it('sends what is being resolved, takes no new event, and has its client reconnect', async () => {
    const { app, scene, bus, subscribe, work } = await startApp();
    const [busy, idle] = [await subscribe('a'), await subscribe('b')];
    bus.emit('a', 'first');
    await scene.entered.opened;
    bus.emit('a', 'queued');
    const { closed } = await beginClose(app, GRAPHQL);
    // Nothing tells which socket of this protocol an event is for.
    if (protocol !== 'subscriptions-transport-ws') await idle.ended;
    await until(() => bus.listenerCount('a') === 0);
    bus.emit('b', 'late');
    scene.released.open();
    await closed;
    expect([await busy.ended, await idle.ended, busy.results, idle.results]).toEqual([
      'reconnects',
      'reconnects',
      ['first'],
      [],
    ]);
    expect([work(), log.warnings]).toEqual([['begin first', 'end first', 'stop Db'], []]);
  });

  it('a generator that waits for an event holds nothing, and onDisconnect is called', async () => {
    const { app, scene, subscribe } = await startApp();
    const { ended } = await subscribe('stuck');
    useFakeTimers();
    expect([(await timeOf(app.close())) < 2000, await ended, scene.calls, log.warnings]).toEqual([
      true,
      'reconnects',
      isSse ? ['stop Db'] : ['disconnect', 'stop Db'],
      [],
    ]);
  });

  it('a generator that gets its event within a second can still clean up', async () => {
    const { app, scene, bus, subscribe, work } = await startApp();
    await subscribe('stuck');
    useFakeTimers();
    const closed = app.close();
    await pass(500, 50);
    scene.released.open();
    bus.emit('stuck', 'late');
    await timeOf(closed);
    expect(work()).toEqual(['begin clean-up', 'end clean-up', 'stop Db']);
  });

  it("a generator's clean-up is waited for", async () => {
    const { app, scene, bus, subscribe, work } = await startApp();
    await subscribe('stuck');
    bus.emit('stuck', 'first');
    await scene.entered.opened;
    await beginClose(app, GRAPHQL);
    await until(() => scene.calls.includes('begin clean-up'));
    scene.released.open();
    await app.close();
    expect(work().slice(-2)).toEqual(['end clean-up', 'stop Db']);
  });

  it('gets the event of a mutation that is in flight', async () => {
    const { app, scene, port, subscribe } = await startApp();
    const { results, ended } = await subscribe('a');
    const answer = fetchLocal(port, '/graphql', { query: 'mutation { publish }' });
    await scene.entered.opened;
    const { closed } = await beginClose(app, GRAPHQL);
    scene.released.open();
    await Promise.all([closed, answer]);
    expect([await ended, results]).toEqual(['reconnects', ['quick']]);
  });

  // The client of graphql-sse takes seconds to parse so large a result.
  it.each(protocol === 'SSE by POST' ? [false] : [true, false])(
    'a result of 12 MB arrives, or is reported (read: %s)',
    async (isRead) => {
      const { app, port, bus, subscribe } = await startApp();
      const link = await openLink(port);
      const { results, ended } = await subscribe('a', link.port);
      link.freeze();
      useFakeTimers();
      bus.emit('a', 'huge');
      const closed = app.close();
      await pass(2000);
      if (isRead) link.thaw();
      if (isRead) expect(await closed.then(() => ended)).toBe('reconnects');
      else await timeOf(closed);
      expect([results[0]?.length, log.losses.length > 0]).toEqual(
        isRead ? [HUGE, false] : [undefined, true],
      );
    },
  );

  it('a resolve() is waited for after its client has left', async () => {
    const { app, scene, port, bus, subscribe, work } = await startApp();
    const link = await openLink(port);
    await subscribe('a', link.port);
    bus.emit('a', 'first');
    await scene.entered.opened;
    await link.down();
    useFakeTimers();
    const closed = app.close();
    await pass(3000);
    scene.released.open();
    await timeOf(closed);
    expect([work(), log.losses]).toEqual([['begin first', 'end first', 'stop Db'], []]);
  });

  if (isSse) return;
  it('a query in flight is answered', async () => {
    const { app, scene, port } = await startApp();
    const { results, ended } = CLIENTS[protocol](port, '{ slow }');
    await scene.entered.opened;
    const { closed } = await beginClose(app, GRAPHQL);
    scene.released.open();
    await Promise.all([closed, ended]);
    expect([results, log.warnings]).toEqual([['work'], []]);
  });
});

describe.each([
  ['Apollo', { 'graphql-ws': true }] as const,
  ...(NEST_MAJOR > 10 ? [['Yoga', true] as const] : []),
])('%s with subscriptions: %j', (driver, subscriptions) => {
  it('has its client reconnect', async () => {
    const { app, subscribe } = await start(driver, 'graphql-ws', {}, subscriptions);
    const { ended } = await subscribe('a');
    await app.close();
    expect([await ended, log.warnings]).toEqual(['reconnects', []]);
  });

  it('passes on the error of a source, as plain Nest does, and does not wait for it later', async () => {
    const outcomes: string[] = [];
    for (const plain of [true, false]) {
      const { app, bus, subscribe } = await start(driver, 'graphql-ws', { plain }, subscriptions);
      const { ended } = await subscribe('a');
      const silenced = jest.spyOn(console, 'error').mockReturnValue();
      bus.emit('error', new Error('the source has failed'));
      const outcome: any = await ended;
      silenced.mockRestore();
      outcomes.push(String(outcome.code ?? outcome[0]?.message ?? outcome));
      await app.close();
    }
    expect([outcomes[1], log.losses]).toEqual([outcomes[0], []]);
  });
});
