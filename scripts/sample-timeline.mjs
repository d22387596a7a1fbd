// Boots the sample, shuts it down, and leaves its timeline as the picture in the README.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

const env = { ...process.env, PORT: '0', NEST_LIFECYCLE_TIMELINE: 'docs/sample-timeline.svg' };
const sample = spawn(process.execPath, ['sample/dist/main.js'], {
  env,
  stdio: ['ignore', 'pipe', 'inherit'],
});
sample.stdout.on('data', (text) => {
  if (String(text).includes('Listening on')) setTimeout(() => sample.kill('SIGTERM'), 100);
});
[process.exitCode] = await once(sample, 'exit');
