// coverage.mjs loads this into each process. It saves Istanbul's counters before the process ends.
// It adds no listener, because the code under test counts the listeners, and has "exit" listeners itself.
const { randomUUID } = require('node:crypto');
const { renameSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

const path = join(process.env.PROCESS_COVERAGE, randomUUID());
const { emit, kill } = process;

function save() {
  if (!globalThis.__coverage__) return;
  // A test may kill the process in the middle of the write.
  writeFileSync(path, JSON.stringify(globalThis.__coverage__));
  renameSync(path, `${path}.json`);
}

process.emit = function (event, ...args) {
  const hadListeners = emit.call(this, event, ...args);
  if (event === 'exit') save();
  return hadListeners;
};

process.kill = function (...args) {
  save();
  return kill.apply(this, args);
};
