// Runs "test:processes", adds its coverage to that of "npm test -- --coverage", and checks the sum.
// Signals and exits are tested in child processes, where Jest counts nothing. So for this run, dist has
// the counters of Istanbul, which Jest uses too. NODE_V8_COVERAGE would count Nest's code as well, and
// make each process about a quarter slower.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import libCoverage from 'istanbul-lib-coverage';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { createContext } from 'istanbul-lib-report';
import { createSourceMapStore } from 'istanbul-lib-source-maps';
import reports from 'istanbul-reports';
import ts from 'typescript';
import { COMPILED, writeDist } from './build/dist.mjs';

const LEAST_BRANCHES = 95;
/** runApplication() has a gate of its own, so that the rest of lib cannot make up for it. */
const GATES = { lib: /./, 'runApplication()': /lib\/(process\/|app\/app-closer\.ts)/ };
/** Counters slow a child process down, so only the code that needs such a process gets them. */
const COUNTED_IN_CHILDREN = /^lib\/(process|app|common|diagnostics\/audit|integrations\/terminus)/;
const COUNTS = resolve('.tmp/coverage');

const instrumenter = createInstrumenter({ esModules: true });
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const { compilerOptions } = readJson('tsconfig.json');

/** Compiles a file as ts-jest does, so that both kinds of counter describe the same branches. */
const addCounters = {
  name: 'add-counters',
  load(id) {
    const path = join('lib', relative(COMPILED, id)).replace(/\.js$/, '.ts');
    if (!COUNTED_IN_CHILDREN.test(path)) return null;
    const { outputText, sourceMapText } = ts.transpileModule(readFileSync(path, 'utf8'), {
      fileName: resolve(path),
      compilerOptions: { ...compilerOptions, module: 'ESNext', sourceMap: true },
    });
    return instrumenter.instrumentSync(outputText, resolve(path), JSON.parse(sourceMapText));
  },
};

async function readCounts() {
  const coverage = libCoverage.createCoverageMap();

  for (const name of readdirSync(COUNTS).filter((each) => each.endsWith('.json'))) {
    coverage.merge(readJson(join(COUNTS, name)));
  }
  const mapped = await createSourceMapStore().transformCoverage(coverage);
  mapped.merge(readJson('coverage/coverage-final.json'));
  return mapped;
}

function isCovered(coverage, [name, pattern]) {
  const summary = libCoverage.createCoverageSummary();
  for (const file of coverage.files().filter((each) => pattern.test(each))) {
    summary.merge(coverage.fileCoverageFor(file).toSummary());
  }
  const { pct } = summary.branches;
  console.log(`${pct}% of the branches of ${name} are covered, and ${LEAST_BRANCHES}% must be.`);
  return pct >= LEAST_BRANCHES;
}

rmSync(COUNTS, { recursive: true, force: true });
mkdirSync(COUNTS, { recursive: true });
await writeDist([addCounters]);
const { status } = spawnSync('npm', ['run', '--ignore-scripts', 'test:processes'], {
  stdio: 'inherit',
  env: {
    ...process.env,
    NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --require "${resolve('scripts/save-coverage.cjs')}"`,
    PROCESS_COVERAGE: COUNTS,
  },
});
await writeDist();

const coverage = await readCounts();
reports.create('text', { skipFull: true }).execute(createContext({ coverageMap: coverage }));
const missed = Object.entries(GATES).filter((gate) => !isCovered(coverage, gate));
process.exitCode = status === 0 && missed.length === 0 ? 0 : 1;
