import { expect, it } from '@jest/globals';
import { freePorts } from '../../harness/ports.js';
import { boot, rejectionOf } from '../../support/apps.js';
import { log } from '../../support/log.js';

async function logOf(error: unknown) {
  const { processor } = await boot([]);
  processor.register({ name: 'Db', start() {}, stop: () => Promise.reject(error) });
  await processor.start().then(() => processor.stop());
  return { line: log.errors[0].split('stop): ')[1], details: log.stacks[0] };
}

it('a refused connection to two addresses shows both, although its message is empty', async () => {
  const refused = (address: string) =>
    Object.assign(new Error(`connect ECONNREFUSED ${address}`), {
      code: 'ECONNREFUSED',
      port: 5432,
    });
  const { line, details } = await logOf(new AggregateError([refused('::1'), refused('127.0.0.1')]));
  expect(line).toBe('AggregateError: connect ECONNREFUSED ::1; connect ECONNREFUSED 127.0.0.1');
  expect(details).toMatch(
    "[1] Error: connect ECONNREFUSED 127.0.0.1 { code: 'ECONNREFUSED', port: 5432 }",
  );
});

it('a failed fetch() shows its cause', async () => {
  const [port] = await freePorts(1);
  const { line, details } = await logOf(await rejectionOf(fetch(`http://127.0.0.1:${port}`)));
  expect(line).toBe(`fetch failed (caused by: connect ECONNREFUSED 127.0.0.1:${port})`);
  expect(details).toMatch(
    /^ {2}TypeError: fetch failed\n[^]*Caused by: Error: connect .*code: 'ECONNREFUSED'/,
  );
});

it("primitive fields are shown, and an HTTP client's headers are not", async () => {
  const config = { headers: { authorization: 'Bearer secret' } };
  const error = Object.assign(new Error('duplicate key'), {
    code: '23505',
    detail: 'Key (id)=(1)\nexists',
    config,
  });
  const { details } = await logOf(new Error('The migration failed', { cause: error }));
  expect(details).toMatch("duplicate key { code: '23505', detail: 'Key (id)=(1)\\nexists' }");
  expect(details).not.toMatch('secret');
});

it.each([
  ['no message', new RangeError(), 'RangeError'],
  ['empty text', '', "''"],
  ['null', null, 'null'],
])('the line for %s is not empty', async (_, error, expected) => {
  expect((await logOf(error)).line).toBe(expected);
});

it('a huge message, a circle of causes and a throwing getter give a bounded text', async () => {
  const error = new Error('x'.repeat(1_000_000));
  error.cause = new AggregateError(
    Array.from({ length: 1000 }, () => new Error('inner', { cause: error })),
  );
  Object.defineProperty(error, 'broken', { enumerable: true, get: () => JSON.parse('') });
  const { line, details } = await logOf(error);
  expect([line.length < 5000, details.length < 50_000]).toEqual([true, true]);
});

it('a line break in the name of a method forges no frame', async () => {
  const name = 'loop\n    at forged (evil.js:1:1)';
  const error = { [name]: () => new Error('no') }[name]();
  const { details } = await logOf(error);
  expect(details).toMatch('loop\\n    at forged');
  expect(details).not.toMatch(/^\s*at forged/m);
});
