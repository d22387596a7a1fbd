import { Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { serve } from './serve.js';

const lifecycle = OrderedLifecycleModule.forRootAsync({
  imports: [ConfigModule.forRoot()],
  inject: [ConfigService],
  useFactory: (config: ConfigService) => ({
    preStopDelay: config.get<string>('PRE_STOP_DELAY'),
    shutdownTimeout: config.get<string>('SHUTDOWN_TIMEOUT'),
  }),
});

@Module({ imports: [lifecycle] })
class AppModule {}

await serve(await NestFactory.create(AppModule));
