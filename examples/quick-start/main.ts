// main.ts
import { NestFactory } from '@nestjs/core';
import { runApplication } from 'nestjs-ordered-lifecycle';
import { AppModule } from './app.module.js';

runApplication(async () => {
  const app = await NestFactory.create(AppModule);
  await app.listen(process.env.PORT ?? 3000, process.env.BIND_ADDRESS ?? '0.0.0.0');
});
