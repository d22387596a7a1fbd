import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { runApplication } from 'nestjs-ordered-lifecycle';
import { AppModule } from './app.module.js';

function readPort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new Error(`PORT must be a number from 0 to 65535, but is ${JSON.stringify(text)}.`);
}

const host = process.env.BIND_ADDRESS || '127.0.0.1';

async function bootstrap(): Promise<void> {
  const port = readPort(process.env.PORT?.trim() || '3000');
  const app = await NestFactory.create(AppModule);
  await app.listen(port, host);
  Logger.log(`Listening on ${await app.getUrl()}`, 'Sample');
}

runApplication(bootstrap, { probes: { port: process.env.PROBE_PORT, host } });
