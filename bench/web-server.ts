import { startWebApp } from './web-app.js';

const app = await startWebApp(process.argv[2], process.argv[3] === 'true');
console.log(`Listening on ${await app.getUrl()}`);
