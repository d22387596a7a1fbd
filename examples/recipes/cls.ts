import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule, InjectableProxy } from 'nestjs-cls';
import { OrderedLifecycleModule, Phase } from 'nestjs-ordered-lifecycle';
import { serve } from './serve.js';

@InjectableProxy({ strict: true }) // Throws on any property outside a request.
class CurrentUser {
  name = 'guest';
}

@Phase()
@Injectable()
class Greeter {
  constructor(private readonly user: CurrentUser) {}

  start() {}

  greet() {
    return `Hello, ${this.user.name}`;
  }
}

@Controller()
class GreetingController {
  constructor(private readonly greeter: Greeter) {}

  @Get()
  greet() {
    return this.greeter.greet();
  }
}

@Module({
  imports: [
    OrderedLifecycleModule.forRoot(),
    ClsModule.forRoot({ global: true, middleware: { mount: true } }),
    ClsModule.forFeature(CurrentUser),
  ],
  controllers: [GreetingController],
  providers: [Greeter],
})
class AppModule {}

await serve(await NestFactory.create(AppModule));
