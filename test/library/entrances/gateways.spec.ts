import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { defer, interval } from 'rxjs';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { freePorts } from '../../harness/ports.js';
import { onCleanup } from '../../support/cleanup.js';
import { beginClose, Scene } from '../../support/entrances.js';
import { createHttpApp, type HttpAppSpec } from '../../support/http.js';
import { log } from '../../support/log.js';
import { fetchLocal } from '../../support/programs.js';
import { gate, settle, advance, letPortClose, useFakeTimers } from '../../support/time.js';

const GATEWAYS = 'WebSocket gateways';

/** `closed` resolves to what the client is told. */
const CLIENTS = {
  ws(port: number) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
    onCleanup(() => socket.terminate());
    return {
      socket,
      closed: new Promise((resolve) => socket.on('close', resolve)),
      async ask(event: string) {
        if (socket.readyState === WebSocket.CONNECTING) await once(socket, 'open');
        socket.send(JSON.stringify({ event }));
        return JSON.parse(String((await once(socket, 'message'))[0]));
      },
    };
  },
  'socket.io'(port: number) {
    const socket = io(`http://127.0.0.1:${port}`, {
      transports: ['websocket'],
      reconnection: false,
      forceNew: true,
    });
    onCleanup(() => socket.close());
    return {
      closed: new Promise((resolve) =>
        socket.on('disconnect', resolve).on('connect_error', resolve),
      ),
      ask: (event: string) => new Promise((resolve) => socket.emit(event, null, resolve)),
    };
  },
};
/** After these a client reconnects. */
const GOODBYES = { ws: 1001, 'socket.io': 'transport close' };

async function createGatewayApp(
  kind: keyof typeof CLIENTS,
  place: string,
  scene: Scene,
  spec: HttpAppSpec = {},
  hooks = {},
) {
  const [appPort, ownPort] = await freePorts(2);
  @WebSocketGateway(place === 'its own' ? ownPort : 0, { host: '127.0.0.1' })
  class Chat {
    @SubscribeMessage('promise')
    onPromise() {
      return scene.work();
    }
    @SubscribeMessage('observable')
    onObservable() {
      return defer(() => scene.work());
    }
    @SubscribeMessage('quick')
    onQuick() {
      return scene.calls.push('quick') && 'quick';
    }
    @SubscribeMessage('endless')
    onEndless() {
      return interval(5);
    }
  }
  Object.assign(Chat.prototype, hooks);
  const app = await createHttpApp({
    ...spec,
    providers: [Chat, ...(spec.providers ?? [scene.Db])],
  });
  if (kind === 'ws') app.useWebSocketAdapter(new WsAdapter(app));
  const listen = () => app.listen(appPort, '127.0.0.1');
  return {
    app,
    appPort,
    listen,
    connect: () => CLIENTS[kind](place === 'its own' ? ownPort : appPort),
  };
}

describe.each([
  ['ws', "the app's"],
  ['ws', 'its own'],
  ['socket.io', "the app's"],
  ['socket.io', 'its own'],
] as const)('a %s gateway on %s port', (kind, place) => {
  async function start(spec?: HttpAppSpec, hooks?: (scene: Scene) => object, scene = new Scene()) {
    const gateway = await createGatewayApp(kind, place, scene, spec, hooks?.(scene));
    await gateway.listen();
    scene.take();
    return { scene, ...gateway };
  }

  it.each(['promise', 'observable'])(
    'sends the reply of a %s before it closes, and takes no new client',
    async (event) => {
      const { scene, app, connect } = await start();
      const [busy, idle] = [connect(), connect()];
      await idle.ask('quick');
      const reply = busy.ask(event);
      await scene.entered.opened;
      const { closed } = await beginClose(app, GATEWAYS);
      expect(await idle.closed).toBe(GOODBYES[kind]);
      await connect().closed;
      scene.released.open();
      await closed;
      expect([await reply, await busy.closed]).toEqual(['work', GOODBYES[kind]]);
      expect(scene.calls).toEqual(['quick', 'begin work', 'end work', 'stop Db']);
    },
  );

  it('waits for handleDisconnect, and cuts an endless stream', async () => {
    const { scene, app, connect } = await start({}, ({ work }) => ({
      handleDisconnect: () => work(),
    }));
    await connect().ask('endless');
    useFakeTimers();
    const closed = app.close();
    await letPortClose()
      .then(() => advance(4000))
      .then(() => advance(4000));

    await scene.entered.opened.then(settle);
    scene.released.open();
    await closed;
    expect([scene.calls, log.warnings]).toEqual([
      ['begin work', 'end work', 'stop Db'],
      expect.arrayContaining([expect.stringMatching(/has cut a stream.*Chat\./)]),
    ]);
  });

  it('is named with its handler at the timeout', async () => {
    const { scene, app, connect } = await start({ options: { timeoutPerShutdownPhase: 50 } });
    void connect().ask('promise');
    await scene.entered.opened;
    await app.close();
    expect(log.warnings).toContainEqual(
      expect.stringContaining(
        `The drain of ${GATEWAYS} ran out of time. Unfinished: Chat.onPromise. `,
      ),
    );
  });

  it('serves for as long as an HTTP request is in flight', async () => {
    const scene = new Scene();
    @Controller()
    class Routes {
      @Get()
      get() {
        return scene.work();
      }
    }
    const { app, appPort, connect } = await start({ controllers: [Routes] }, undefined, scene);
    const client = connect();
    await client.ask('quick');
    const answer = fetchLocal(appPort, '/');
    await scene.entered.opened;
    await beginClose(app, GATEWAYS);
    expect(await client.ask('quick')).toBe('quick');
    scene.released.open();
    expect([(await answer).status, await client.closed]).toEqual([200, GOODBYES[kind]]);
  });
});

it.each(['ws', 'socket.io'] as const)(
  'a %s gateway on its own port runs nothing before the database is up',
  async (kind) => {
    const scene = new Scene();
    const db = scene.slowStarter('Db', -1);
    const hooks = { handleConnection: () => void scene.calls.push('connected') };
    const { listen, connect } = await createGatewayApp(
      kind,
      'its own',
      scene,
      { providers: [db.type] },
      hooks,
    );
    const listening = listen();
    await db.starting;
    await connect().closed;
    db.finish();
    await listening;
    await connect().ask('quick');
    expect(scene.calls).toEqual(['start Db', 'connected', 'quick']);
  },
);

it('a client that does not answer the goodbye is cut off', async () => {
  const left = gate();
  const { app, listen, connect } = await createGatewayApp(
    'ws',
    'its own',
    new Scene(),
    { options: { preStopDelay: 1 } },
    { handleDisconnect: left.open },
  );
  await listen();
  const client = connect() as ReturnType<typeof CLIENTS.ws>;
  await client.ask('quick');
  client.socket.pause();
  await Promise.all([app.close(), left.opened]);
  expect(log.warnings).toEqual([]);
});
