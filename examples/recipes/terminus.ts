import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { LifecycleHealthIndicator, OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';
import { serve } from './serve.js';

@Controller('ready')
class ReadinessController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly lifecycle: LifecycleHealthIndicator,
  ) {}

  @Get()
  @HealthCheck()
  check() {
    return this.health.check([() => this.lifecycle.check('lifecycle')]);
  }
}

@Controller('hello')
class HelloController {
  @Get()
  hello() {
    return 'hello';
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ preStopDelay: '30s' }), TerminusModule],
  controllers: [ReadinessController, HelloController],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
