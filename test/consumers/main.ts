import { bootAndClose, EXPECTED } from './app.js';

// Set first, so that a boot which hangs and lets the process end counts as a failure.
process.exitCode = 1;
void bootAndClose().then((calls) => {
  if (calls === EXPECTED) process.exitCode = 0;
  else console.error(`Unexpected calls: ${calls}`);
});
