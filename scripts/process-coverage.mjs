// Runs "test:processes", and checks the coverage of runApplication(). That code runs in child processes,
// where Jest counts nothing. So for this run, dist has the counters of Istanbul, which Jest uses too.
// NODE_V8_COVERAGE would count Nest's code as well, and make each process about a quarter slower.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import libCoverage from 'istanbul-lib-coverage';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { createContext } from 'istanbul-lib-report';
import reports from 'istanbul-reports';
import ts from 'typescript';
import { COMPILED, writeDist } from './build/dist.mjs';

/** jest.config.mjs leaves these out of its own gate. */
const FILES = /^lib\/(process\/|app\/app-closer\.ts)/;
const LEAST_BRANCHES = 95;
const COUNTS = resolve('.tmp/process-coverage');

const coverage = libCoverage.createCoverageMap();
const instrumenter = createInstrumenter({ esModules: true, parserPlugins: ['typescript'] });
const { compilerOptions } = JSON.parse(readFileSync('tsconfig.json', 'utf8'));

/** It starts from the TypeScript file, so the report has the right lines without a source map. */
const addCounters = {
  name: 'add-counters',
  load(id) {
    const path = join('lib', relative(COMPILED, id)).replace(/\.js$/, '.ts');
    if (!FILES.test(path)) return null;
    const source = instrumenter.instrumentSync(readFileSync(path, 'utf8'), resolve(path));
    // A file that no test loads then counts as not covered.
    coverage.addFileCoverage(instrumenter.lastFileCoverage());
    return ts.transpile(source, { ...compilerOptions, module: 'ESNext' });
  },
};

rmSync(COUNTS, { recursive: true, force: true });
mkdirSync(COUNTS, { recursive: true });
await writeDist([addCounters]);
const args = ['run', '--ignore-scripts', 'test:processes', '--', ...process.argv.slice(2)];
const { status } = spawnSync('npm', args, {
  stdio: 'inherit',
  env: {
    ...process.env,
    NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --require "${resolve('scripts/save-coverage.cjs')}"`,
    PROCESS_COVERAGE: COUNTS,
  },
});
await writeDist();

for (const name of readdirSync(COUNTS).filter((each) => each.endsWith('.json'))) {
  coverage.merge(JSON.parse(readFileSync(join(COUNTS, name), 'utf8')));
}
reports.create('text').execute(createContext({ coverageMap: coverage }));
const { pct } = coverage.getCoverageSummary().branches;
const isCovered = pct >= LEAST_BRANCHES;
if (!isCovered) {
  console.error(`${pct}% of these branches are covered, and ${LEAST_BRANCHES}% must be.`);
}
process.exitCode = status === 0 && isCovered ? 0 : 1;
