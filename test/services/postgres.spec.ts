import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { runMigrations } from 'graphile-worker';
import { Client } from 'pg';
import type { Program } from '../harness/program.js';
import { Postgres } from '../harness/services.js';
import { runCompiled } from '../support/programs.js';

const NO_RECIPE = 'test/programs/no-recipe-app';

const postgres = new Postgres();
beforeAll(() => postgres.start());
afterAll(() => postgres.stop());

async function query(connectionString: string, text: string) {
  const client = new Client({ connectionString });
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

describe('graphile-worker', () => {
  const JOBS = 100;

  /** Sends SIGTERM while three jobs run. Each app has a database of its own. */
  async function terminateUnderJobs(database: string, path: string, ...args: string[]) {
    await query(postgres.urlOf('postgres'), `CREATE DATABASE ${database}`);
    const DATABASE_URL = postgres.urlOf(database);
    await runMigrations({ connectionString: DATABASE_URL });
    await query(
      DATABASE_URL,
      `SELECT graphile_worker.add_job('report') FROM generate_series(1, ${JOBS})`,
    );
    const app = runCompiled(path, args, { DATABASE_URL, NEST_LIFECYCLE_AUDIT: '1' });
    const countOf = ({ stdout }: Program, word: string) =>
      stdout.split(`${word} a report`).length - 1;
    await app.waitFor(path === NO_RECIPE ? /Listening on/ : /Started phase 1000/);
    await app.waitUntil(() => countOf(app, 'Writing') - countOf(app, 'Wrote') === 3);
    const { code, signal } = await app.kill('SIGTERM');

    const left = await query(DATABASE_URL, 'SELECT attempts FROM graphile_worker.jobs');
    const losses = {
      killed: countOf(app, 'Writing') - countOf(app, 'Wrote'),
      lockedOrFailed: left.filter(({ attempts }) => attempts > 0).length,
      missing: JOBS - countOf(app, 'Wrote') - left.length,
    };
    return { end: code ?? signal, losses, output: app.output };
  }

  it('loses no job to SIGTERM: with the recipe, with its own signal handling, and on plain Nest', async () => {
    const [recipe, library, plain] = await Promise.all([
      terminateUnderJobs('recipe', 'examples/recipes/graphile-worker'),
      terminateUnderJobs('library', NO_RECIPE, 'graphile-worker', 'library'),
      terminateUnderJobs('plain', NO_RECIPE, 'graphile-worker', 'plain'),
    ]);
    const losses = { killed: 0, lockedOrFailed: 0, missing: 0 };
    expect({ recipe, library, plain }).toMatchObject({
      recipe: { end: 0, losses, output: expect.stringContaining('Audit: no problems') },
      library: { end: 0, losses, output: expect.stringContaining('SIGTERM has another listener') },
      plain: { end: 'SIGTERM', losses },
    });
    expect(recipe.output).not.toMatch(/WARN|ERROR|other code listens/);
  });
});

it("a failed boot shows the code and the detail of PostgreSQL's error, as plain Nest does", async () => {
  const DATABASE_URL = postgres.urlOf('postgres');
  const apps = ['plain', 'library'].map((setup) =>
    runCompiled(NO_RECIPE, ['failed query', setup], { DATABASE_URL }),
  );
  for (const app of apps) {
    expect((await app.exited).code).toBe(1);
    expect(app.output).toMatch(/code: .?23505/);
    expect(app.output).toMatch(/detail: .?Key \(id\)=\(7\) already exists/);
  }
});
