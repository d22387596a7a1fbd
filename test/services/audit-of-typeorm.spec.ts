// The pool's end() waits for the queries that are running, but not for the jobs that have sent them.
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { Postgres } from '../harness/services.js';
import { bootAudited, findingsAtClose } from '../support/audit.js';
import { defineClass } from '../support/components.js';
import { settle, sleep } from '../support/time.js';

const postgres = new Postgres();
beforeAll(() => postgres.start());
afterAll(() => postgres.stop());

/** Each job queries until it is told to end, and then fails for a reason of its own. */
@Injectable()
class Reports {
  busy = 0;
  lost = 0;
  isEnding = false;
  constructor(@Inject(DataSource) private readonly database: DataSource) {}
  async write() {
    this.busy++;
    try {
      while (!this.isEnding) await this.database.query('SELECT pg_sleep(0.02)');
    } catch {
      this.lost++;
      return;
    } finally {
      this.busy--;
    }
    throw new Error('a bad job');
  }
}

async function shutDownUnderJobs(isWaitedFor: boolean, isFromProvider: boolean) {
  function post() {
    for (let job = 0; job < 5; job++) reports.write().catch(() => {});
  }
  async function onApplicationShutdown() {
    reports.isEnding = true;
    while (reports.busy > 0) await sleep(2);
  }
  const Routes = defineClass('Routes', {
    inject: [Reports],
    methods: { post, ...(isWaitedFor && { onApplicationShutdown }) },
  });
  const app = await bootAudited({
    imports: [TypeOrmModule.forRoot({ type: 'postgres', url: postgres.urlOf('postgres') })],
    providers: [Reports, Routes],
  });
  const reports = app.get(Reports);
  await Promise.all([1, 2, 3, 4, 5].map(() => app.get(DataSource).query('SELECT pg_sleep(0.02)')));
  if (isFromProvider) app.get(Routes).post();
  else post();
  // A query that is still waiting for a connection would hang, and not fail.
  await settle();
  const findings = await findingsAtClose(app);
  while (reports.busy > 0) await sleep(2);
  return { findings, lost: reports.lost };
}

it.each([
  [true, 'unfinished Reports#write x5 by Routes#post'],
  [false, 'unfinished Reports#write x5'],
])(
  'counts each job that the closing pool makes fail, from a provider: %s',
  async (from, finding) => {
    expect(await shutDownUnderJobs(false, from)).toEqual({ findings: [finding], lost: 5 });
  },
);

it('finds nothing if a hook waits for the jobs, although they fail', async () => {
  expect(await shutDownUnderJobs(true, true)).toEqual({ findings: [], lost: 0 });
});
