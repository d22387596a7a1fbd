// The server's own CPU time for each call of an empty handler, on plain Nest, and with tracking off and on.
import autocannon from 'autocannon';
import { Program } from '../test/harness/program.js';
import { times } from './apps.js';
import { onOneCore } from './one-core.js';
import { printRatio, printRatioHeading, type Target } from './report.js';
import { type Setup, SETUPS } from './setups.js';
import { connectTcp } from './tcp-app.js';

/** The compiler does not treat any two processes alike, so no one round of them decides. */
const ROUNDS = 9;

type Load = (port: number, calls: number) => Promise<void>;

interface Case {
  readonly name: string;
  /** The first argument of server.ts. */
  readonly server: string;
  readonly load: Load;
  /** So many calls warm a server up, and as many again are measured. */
  readonly calls: number;
  readonly target: Target;
}

function requests(path: string, options: Partial<autocannon.Options>): Load {
  return async (port, amount) => {
    const url = `http://127.0.0.1:${port}${path}`;
    const result = await autocannon({ url, amount, timeout: 60, sampleInt: 50, ...options });
    if (result['2xx'] !== amount || result.mismatches > 0) {
      throw new Error(`Requests to ${url} failed.`);
    }
  };
}

function json(body: object): Partial<autocannon.Options> {
  const headers = { 'content-type': 'application/json' };
  return { method: 'POST', headers, body: JSON.stringify(body) };
}

function events(name: string): Load {
  return (port, calls) => requests(`/emit/${name}/${calls / 10}`, { connections: 1 })(port, 10);
}

const get = requests('/', { connections: 50 });
const post = requests('/', { connections: 50, ...json({ name: 'value' }) });
const query = requests('/graphql', {
  connections: 5,
  ...json({ query: '{ items { value } }' }),
  expectBody: `${JSON.stringify({ data: { items: times(500, () => ({ value: 1 })) } })}\n`,
});
const messages: Load = async (port, calls) => {
  const client = await connectTcp(port);
  await client.ask(calls).finally(client.close);
};

/** A target for the throughput, as one for the time of a call. */
const keeps = (share: number): Target => ({ atMost: Number((1 / share).toFixed(3)) });

const CASES: Case[] = [
  { name: 'Express, GET', server: 'express', load: get, calls: 10_000, target: keeps(0.99) },
  { name: 'Express, POST', server: 'express', load: post, calls: 10_000, target: keeps(0.99) },
  { name: 'Fastify, GET', server: 'fastify', load: get, calls: 50_000, target: keeps(0.99) },
  { name: 'Fastify, POST', server: 'fastify', load: post, calls: 40_000, target: keeps(0.99) },
  { name: 'TCP', server: 'tcp', load: messages, calls: 250_000, target: keeps(0.98) },
  {
    name: '@OnEvent(), sync',
    server: 'events',
    load: events('sync'),
    calls: 2e6,
    target: { atMost: 1.5 },
  },
  {
    name: '@OnEvent(), async',
    server: 'events',
    load: events('async'),
    calls: 2e6,
    target: { atMost: 1.5 },
  },
  {
    name: 'GraphQL, 500 async fields',
    server: 'graphql',
    load: query,
    calls: 500,
    target: keeps(0.95),
  },
];

async function cpuMicroseconds(server: Program): Promise<number> {
  const readings = (): string[] => server.stdout.match(/(?<=^cpu )\d+(?= µs)/gm) ?? [];
  const known = readings().length;
  void server.kill('SIGUSR2');
  await server.waitUntil(() => readings().length > known);
  return Number(readings()[known]);
}

/** Loads one server for each set-up, all at the same time. Returns the microseconds of a call in each. */
async function race({ server, load, calls }: Case, setups: readonly string[]): Promise<number[]> {
  const servers = setups.map((setup) => Program.compiled('bench/server', [server, setup]));
  const timeOfCall = async (each: Program): Promise<number> => {
    const before = await cpuMicroseconds(each);
    await load(await each.port(), calls);
    return ((await cpuMicroseconds(each)) - before) / calls;
  };
  try {
    await Promise.all(servers.map((each) => each.port()));
    return await onOneCore(
      servers.map(({ pid }) => pid),
      async () => {
        await Promise.all(servers.map(timeOfCall));
        return Promise.all(servers.map(timeOfCall));
      },
    );
  } finally {
    await Promise.all(servers.map((each) => each.kill('SIGKILL')));
  }
}

/** `BENCH_CASE=Fastify` keeps only the rows whose name has that text. */
export async function measureThroughput(): Promise<void> {
  printRatioHeading("The server's CPU time for one call", 'Base', 'Tracking on');
  for (const each of CASES.filter(({ name }) => name.includes(process.env.BENCH_CASE ?? ''))) {
    const results: Record<Setup, number[]> = { plain: [], off: [], library: [] };
    for (let round = 0; round < ROUNDS; round++) {
      const setups = SETUPS.map((_, place) => SETUPS[(place + round) % SETUPS.length]);
      const microseconds = await race(each, setups);
      setups.forEach((setup, place) => results[setup].push(microseconds[place]));
    }
    const { plain, off, library: subject } = results;
    printRatio(`${each.name}, against tracking off`, { base: off, subject }, 'µs', each.target);
    printRatio(`${each.name}, against plain Nest`, { base: plain, subject }, 'µs');
  }
}
