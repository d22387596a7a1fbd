import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { Injectable, Optional, Scope, SetMetadata, UseGuards } from '@nestjs/common';
import { APP_GUARD, DiscoveryModule, DiscoveryService } from '@nestjs/core';
import { WsAdapter } from '@nestjs/platform-ws';
import { Test } from '@nestjs/testing';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  DependsOn,
  InstantiationOrder,
  Phase,
  withInstantiationOrder,
} from 'nestjs-ordered-lifecycle';
import WebSocket from 'ws';
import { boot, compile, expectError } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';
import { listen } from '../../support/http.js';
import { settle } from '../../support/time.js';

const slowFirst = (built: string[]) =>
  withInstantiationOrder(
    { provide: 'first', useFactory: () => settle().then(() => built.push('first')) },
    { order: 1 },
  );

describe('a class in withInstantiationOrder()', () => {
  it.each([false, true])('keeps its guards, with snapshot %s', async (snapshot) => {
    const calls: string[] = [];
    const Deny = defineClass('Deny', { methods: { canActivate: () => !calls.push('guard') } });
    @WebSocketGateway()
    class Gateway {
      @UseGuards(Deny)
      @SubscribeMessage('secret')
      secret() {
        calls.push('secret');
      }
      @SubscribeMessage('open')
      open() {
        return settle().then(() => 'open');
      }
    }
    const { port } = await listen({
      appOptions: { snapshot },
      providers: [withInstantiationOrder(Gateway, { order: 1 })],
      prepare: (app) => app.useWebSocketAdapter(new WsAdapter(app)),
    });
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    onCleanup(() => socket.terminate());
    await once(socket, 'open');
    for (const event of ['secret', 'open']) socket.send(JSON.stringify({ event }));
    await new Promise<void>((resolve) =>
      socket.on('message', (data) => String(data) === '"open"' && resolve()),
    );
    expect(calls).toEqual(['guard']);
  });

  it('reads the same to DiscoveryService and to reflection, and still waits its turn', async () => {
    const built: string[] = [];
    // Nest 10.1 has no discoverable decorators.
    const Feature: any = (DiscoveryService as any).createDecorator?.();
    @SetMetadata('role', 'plugin')
    class Plugin {
      constructor(@Optional() readonly missing?: Date) {
        built.push(new.target === Plugin ? 'Plugin' : 'another class');
      }
    }
    Feature?.('x')(Plugin);
    const reflect = () => [Reflect.getMetadataKeys(Plugin), Reflect.ownKeys(Plugin.prototype)];
    const before = reflect();

    const app = await compile({
      imports: [DiscoveryModule],
      providers: [withInstantiationOrder(Plugin, { order: 2 }), slowFirst(built)],
    });
    const found = app.get(DiscoveryService).getProviders(Feature && { metadataKey: Feature.KEY });
    for (const wrappers of [found, app.get(DiscoveryService).getProviders()]) {
      expect(wrappers.find(({ token }) => token === Plugin)?.metatype).toBe(Plugin);
    }
    expect([built, reflect(), Reflect.ownKeys(app.get(Plugin))]).toEqual([
      ['first', 'Plugin'],
      before,
      ['missing'],
    ]);
  });

  it.each([Scope.DEFAULT, Scope.TRANSIENT])(
    'may be a global guard in scope %s, and be wrapped twice',
    async (scope) => {
      const built: string[] = [];
      const useClass = defineClass('Guard', {
        decorators: [Injectable({ scope })],
        methods: { canActivate: () => true },
        onConstruct: () => built.push('Guard'),
      });
      const guard = withInstantiationOrder(
        withInstantiationOrder({ provide: APP_GUARD, useClass }, { order: 2 }),
        { dependsOn: ['first'] },
      );
      const app = await compile([guard, slowFirst(built)]);
      expect([built[0], app.processor.plan().construction[1]]).toMatchObject([
        'first',
        { order: 2, dependsOn: ['first'] },
      ]);
    },
  );

  it('is not taken for a test double', async () => {
    const Empty = defineClass('Empty', { decorators: [Phase()] });
    await expectError(boot([withInstantiationOrder(Empty, { order: 1 })]), 'INVALID_COMPONENT');
  });

  it('is itself in an app without forRoot()', async () => {
    const Plain = defineClass('Plain');
    const app = await Test.createTestingModule({
      imports: [DiscoveryModule],
      providers: [withInstantiationOrder(Plain, { order: 1 })],
    }).compile();
    const wrapper = app
      .get(DiscoveryService)
      .getProviders()
      .find(({ token }) => token === Plain)!;
    expect([wrapper.metatype, wrapper.instance.constructor]).toEqual([Plain, Plain]);
  });
});

it.each([
  ['@InstantiationOrder()', (type: any) => (InstantiationOrder(1)(type), type)],
  ['@DependsOn()', (type: any) => (DependsOn('value')(type), type)],
  ['withInstantiationOrder()', (type: any) => withInstantiationOrder(type, { order: 1 })],
])("%s does not change the order of anyone's hooks", async (_, order) => {
  async function hooksWith(wrap: (type: any) => any) {
    const calls: string[] = [];
    const define = (name: string, inject: unknown[] = []) =>
      defineClass(name, {
        inject,
        methods: {
          onModuleInit: () => calls.push(`init ${name}`),
          onModuleDestroy: () => calls.push(`destroy ${name}`),
        },
      });
    const [A, C] = [define('A'), define('C')];
    await (
      await boot([
        wrap(A),
        define('B', [A]),
        C,
        define('D', [C]),
        { provide: 'value', useValue: 1 },
      ])
    ).close();
    return calls;
  }
  expect(await hooksWith(order)).toEqual(await hooksWith((type) => type));
});
