import { expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  DependsOn,
  LifecycleProcessor,
  OrderedLifecycleModule,
  Phase,
} from 'nestjs-ordered-lifecycle';
import { compile, defineModule, expectError } from '../../support/apps.js';
import { bootAudited, findingsAtClose, findingsOf } from '../../support/audit.js';
import { defineClass, Journal } from '../../support/components.js';
import { log } from '../../support/log.js';
import { never } from '../../support/time.js';

it('sees a method that a constructor binds and hands on', async () => {
  let handler!: () => unknown;
  @Injectable()
  class Job {
    constructor() {
      handler = this.run.bind(this);
    }
    run() {
      return never();
    }
  }
  const app = await bootAudited([Job]);
  handler();
  expect(await findingsAtClose(app)).toEqual(['unfinished Job#run x1']);
});

it('sees the calls of a constructor', async () => {
  const Db = defineClass('Db', {
    decorators: [Phase()],
    methods: { start() {}, async query() {} },
  });
  const app = await bootAudited([
    Db,
    defineClass('Cache', { inject: [Db], onConstruct: (db) => db.query() }),
  ]);
  expect(findingsOf(app)).toEqual(['early Db#query x1 at Db']);
});

it('builds the providers in the same order as without it', async () => {
  const orderWith = async (audit: boolean) => {
    const order: string[] = [];
    const noted = (name: string, inject: unknown[] = []) =>
      defineClass(name, { inject, onConstruct: () => order.push(name) });
    const [A, B] = [noted('A'), noted('B', ['config'])];
    const imports = [defineModule('Feature', { providers: [noted('C')] })];
    const config = { provide: 'config', useFactory: async () => 1 };
    await compile({ imports, providers: [noted('D', [A, B]), B, A, config], options: { audit } });
    return order;
  };
  expect(await orderWith(true)).toEqual(await orderWith(false));
});

it('the option of forRootAsync() can turn off what the variable has begun', async () => {
  jest.replaceProperty(process, 'env', { NEST_LIFECYCLE_AUDIT: '1' });
  const Job = defineClass('Job', { methods: { run: never } });
  const app = await Test.createTestingModule({
    imports: [OrderedLifecycleModule.forRootAsync({ useFactory: () => ({ audit: false }) })],
    providers: [Job],
  })
    .setLogger(log)
    .compile();
  await app.init();
  app.get(Job).run();
  await app.close();
  expect([log.lines, log.warnings]).toEqual([[], []]);
  await expectError(() => app.get(LifecycleProcessor).audit(), 'INVALID_OPTION');
});

it('useMocker() is not asked for a class name in @DependsOn()', async () => {
  const mocker = jest.fn<(token?: unknown) => object>(() => ({}));
  const Seeder = defineClass('Seeder', { decorators: [DependsOn('Db')] });
  await compile({
    providers: [new Journal().component('Db', 0), Seeder],
    override: (builder) => builder.useMocker(mocker),
  });
  expect(mocker).not.toHaveBeenCalledWith('Db');
});
