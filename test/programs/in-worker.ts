// Runs the small server in a worker thread. An error there ends this process too.
import { Worker } from 'node:worker_threads';

new Worker(new URL('small-server.js', import.meta.url), { argv: process.argv.slice(2) });
