// What an app learns of a failure, where the usual tests see only its result.
import { expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  Background,
  CollectionOrder,
  type LifecycleContext,
  LifecycleHealthIndicator,
  OrderedCollections,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, expectError, rejectionOf } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';

it("the health check says 'failed' after a failed boot", async () => {
  const start = () => Promise.reject(new Error('refused'));
  const app = await compile([new Journal().component('Db', 0, { start })]);
  await rejectionOf(app.init());
  Object.assign(app, { initializationPromise: undefined });
  expect(app.get(LifecycleHealthIndicator).check('app')).toEqual({
    app: { status: 'down', reason: 'failed' },
  });
});

it('the log has the error of each background method that throws at the stop', async () => {
  const failAtStop = (signal: AbortSignal, message: string) =>
    new Promise((_, reject) => signal.addEventListener('abort', () => reject(new Error(message))));

  @Injectable()
  class Loops {
    @Background()
    read({ signal }: LifecycleContext) {
      return failAtStop(signal, 'the reader has failed');
    }
    @Background()
    write({ signal }: LifecycleContext) {
      return failAtStop(signal, 'the writer has failed');
    }
  }

  await (await boot([Loops])).close();
  expect(log.errors.join('\n')).toContain('the reader has failed');
  expect(log.errors.join('\n')).toContain('the writer has failed');
});

it("an error of a member's key function, or a wrong result, fails the boot", async () => {
  const bootWith = (key: () => any) =>
    boot([
      defineClass('Stage', { decorators: [CollectionOrder({ collection: 'stages', key })] }),
    ]).then((app) => app.get(OrderedCollections).get('stages', { as: 'map' }));
  const fail = () => {
    throw new Error('no configuration');
  };
  expect((await rejectionOf(bootWith(fail))).message).toContain('no configuration');
  await expectError(
    bootWith(() => ['png', 7]),
    'INVALID_ARGUMENT',
    'Stage',
    'a list of strings',
  );
});
