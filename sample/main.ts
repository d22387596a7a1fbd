import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

function readPort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new Error(`PORT must be a number from 0 to 65535, but is ${JSON.stringify(text)}.`);
}

const port = readPort(process.env.PORT?.trim() || '3000');
const app = await NestFactory.create(AppModule);
app.enableShutdownHooks();

try {
  await app.listen(port, process.env.BIND_ADDRESS || '127.0.0.1');
  Logger.log(`Listening on ${await app.getUrl()}`, 'Sample');
} catch (error) {
  // The port opens last, so the components are running if it turns out to be taken.
  await app.close();
  throw error;
}
