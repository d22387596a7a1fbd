import { startTcpApp } from './tcp-app.js';

const { port } = await startTcpApp(process.argv[2] === 'library');
console.log(`Listening on 127.0.0.1:${port}`);
