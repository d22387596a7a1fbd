import { runClients } from './drain.js';

const [port, sockets, inFlight] = process.argv.slice(2).map(Number);
await runClients(port, sockets, inFlight);
