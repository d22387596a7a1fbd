import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  LifecycleProcessor,
  OrderedLifecycleModule,
  provideLifecycle,
} from 'nestjs-ordered-lifecycle';
import { DataSource } from 'typeorm';
import { expectError } from '../support/apps.js';
import { onCleanup } from '../support/cleanup.js';
import { Journal } from '../support/components.js';
import { log } from '../support/log.js';
import { fetchLocal, runCompiled } from '../support/programs.js';

/** Stands for Telegram's API. Once the test lets it, it hands out some updates, and then holds each poll. */
async function startTelegram(count: number, isReady: Promise<unknown>) {
  const chat = { id: 1, type: 'private' };
  const updates = Array.from({ length: count }, (_, id) => ({
    update_id: id,
    message: { message_id: id, date: 0, chat, text: 'hello' },
  }));
  const server = createServer(async (request, response) => {
    const isPoll = request.url!.endsWith('/getUpdates');
    if (isPoll) await isReady;
    const result = isPoll ? updates.splice(0) : { id: 1, is_bot: true, username: 'test' };
    response.setHeader('connection', 'close').end(JSON.stringify({ ok: true, result }));
  }).listen(0, '127.0.0.1');
  onCleanup(() => [server.close(), server.closeAllConnections()]);
  await once(server, 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

async function shutDownUnderWork(source: string, setup: string, count: number) {
  let listening!: () => void;
  const apiRoot = await startTelegram(count, new Promise<void>((resolve) => (listening = resolve)));
  const program = runCompiled('test/programs/uncovered-app', [source, setup, apiRoot], {
    NEST_LIFECYCLE_AUDIT: '1',
  });
  const port = await program.port();
  listening();
  const countOf = (word: string) =>
    program.stdout.match(new RegExp(`^${word}$`, 'gm'))?.length ?? 0;
  for (let sent = 0; source === 'rxjs' && sent < count; sent++) await fetchLocal(port, '/', {});
  await program.waitUntil(() => countOf('begun') === count);
  const { code } = await program.kill('SIGTERM');
  return { code, done: countOf('done'), output: program.output };
}

it.each([
  [
    'telegraf',
    5,
    /Chat#onText was still running when Database had stopped \(5 calls\)\..*\n.*provideEntrance\(\)/,
  ],
  [
    'cron',
    1,
    /Report#run was still running when Database had stopped \(1 call\)\..*\n.*make it a component/,
  ],
  [
    'rxjs',
    13,
    /History#record .* \(13 calls\)\. It was started by Orders#create\.\n.*ApplicationLifetime#track\(\)/,
  ],
])(
  'the audit finds what %s loses, and its advice ends the loss',
  async (source, count, finding) => {
    const [broken, fixed] = await Promise.all(
      ['broken', 'fixed'].map((setup) => shutDownUnderWork(source, setup, count)),
    );
    expect(broken).toEqual({ code: 1, done: 0, output: expect.stringMatching(finding) });
    expect(broken.output).toContain('Audit: 1 problem\n');
    expect(fixed).toEqual({
      code: 0,
      done: count,
      output: expect.stringContaining('Audit: no problems'),
    });
  },
);

const bootWithTypeOrm = (names: (string | undefined)[], providers: any[]) =>
  Test.createTestingModule({
    imports: [
      OrderedLifecycleModule.forRoot(),
      ...names.map((name) => TypeOrmModule.forRoot({ type: 'sqljs', name } as never)),
    ],
    providers,
  })
    .setLogger(log)
    .compile()
    .then((app) => app.init());

it("TypeORM's hook is in the plan, and moves by the name of a class that the package does not export", async () => {
  const plain = await bootWithTypeOrm([undefined], []);
  expect(plain.get(LifecycleProcessor).plan().hooks).toEqual([
    { hook: 'onApplicationShutdown', name: 'TypeOrmCoreModule', module: 'TypeOrmCoreModule' },
  ]);
  await plain.close();

  const states: boolean[] = [];
  const stop = () => states.push(app.get(DataSource).isInitialized);
  const journal = new Journal();
  const app: any = await bootWithTypeOrm(
    [undefined],
    [
      provideLifecycle('TypeOrmCoreModule', { phase: -1000, stop: 'onApplicationShutdown' }),
      journal.component('Above', -999, { stop }),
      journal.component('Below', -1001, { stop }),
    ],
  );
  await app.close();
  expect(states).toEqual([true, false]);
});

it('with two data sources, the error tells the two modules apart', async () => {
  const moved = provideLifecycle('TypeOrmCoreModule', { stop: 'onApplicationShutdown' });
  await expectError(
    bootWithTypeOrm([undefined, 'reports'], [moved]),
    'AMBIGUOUS_TOKEN',
    /TypeOrmCoreModule #1 \[its module has [^\]]*\bDataSource.*TypeOrmCoreModule #2 \[its module has [^\]]*reportsDataSource/,
  );
});
