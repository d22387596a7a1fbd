// Its handler never answers. Once the client has left, only garbage collection can end the wait.
import { once } from 'node:events';
import { get } from 'node:http';
import { Controller, Get, Module, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';

let leave = () => {};

@Controller()
class Routes {
  @Get()
  forget(@Res() response: unknown) {
    if (response) leave();
  }
}

@Module({
  imports: [OrderedLifecycleModule.forRoot({ timeoutPerShutdownPhase: Infinity })],
  controllers: [Routes],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: false });
await app.listen(0, '127.0.0.1');
const request = get(await app.getUrl());
leave = () => void request.destroy();
await once(request, 'error');

const collector = setInterval(() => gc?.(), 20);
await app.close();
clearInterval(collector);
console.log('closed');
