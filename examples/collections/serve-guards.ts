import { NestFactory } from '@nestjs/core';
import { AppModule } from '../guards.js';
import { serve } from '../recipes/serve.js';

await serve(await NestFactory.create(AppModule));
