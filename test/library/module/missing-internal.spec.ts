// Nest's prototype is patched once for each file, so the method is hidden before the first app.
import { afterEach, expect, it } from '@jest/globals';
import { NestApplicationContext } from '@nestjs/core';
import { Phases, provideLifecycle } from 'nestjs-ordered-lifecycle';
import { boot, expectError } from '../../support/apps.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { hideMethods } from '../../harness/hide-methods.js';

hideMethods(NestApplicationContext, ['callBootstrapHook']);
const journal = new Journal();
const lack = `his version of @nestjs/core lacks`;

afterEach(() => void journal.take());

it('our own hook starts all phases, and one warning says what is lost', async () => {
  await boot([journal.component('Worker', 1000), journal.component('Db', -1000)]);
  expect([journal.calls, log.warnings]).toEqual([
    ['start Db', 'start Worker'],
    [
      expect.stringMatching(
        `${lack} NestApplicationContext#callBootstrapHook\\(\\), so all phases`,
      ),
    ],
  ]);
});

it('a feature that needs the internal fails the boot, and nothing starts', async () => {
  const Client = defineClass('Client', { methods: { onApplicationBootstrap() {} } });
  const moved = provideLifecycle(Client, {
    phase: Phases.WORKERS,
    start: 'onApplicationBootstrap',
  });
  await expectError(
    boot([journal.component('Db', -1000), Client, moved]),
    'UNSUPPORTED_NEST',
    'Moving onApplicationBootstrap() needs NestApplicationContext#callBootstrapHook()',
    new RegExp(lack),
  );
  expect(journal.calls).toEqual([]);
});

it('a feature that needs only other internals still works', async () => {
  const onModuleInit = () => void journal.calls.push('init Client');
  const Client = defineClass('Client', { methods: { onModuleInit } });
  const moved = provideLifecycle(Client, { phase: Phases.WORKERS, start: 'onModuleInit' });
  await boot([Client, moved, journal.component('Db', -1000)]);
  expect(journal.calls).toEqual(['start Db', 'init Client']);
});
