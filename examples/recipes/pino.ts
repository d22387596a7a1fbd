import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { Logger, LoggerModule } from 'nestjs-pino';
import { destination } from 'pino';
import { Database } from './database.js';
import { serve } from './serve.js';

const logging = LoggerModule.forRoot({ pinoHttp: [{}, destination({ sync: true })] });

@Module({ imports: [OrderedLifecycleModule.forRoot(), logging], providers: [Database] })
class AppModule {}

const app = await NestFactory.create(AppModule, { bufferLogs: true });
app.useLogger(app.get(Logger));
await serve(app);
