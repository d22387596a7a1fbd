import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  Injectable,
  type MiddlewareConsumer,
  Module,
  type NestMiddleware,
  type NestModule,
} from '@nestjs/common';
import { CollectionOrder, OrderedCollection } from 'nestjs-ordered-lifecycle';

@CollectionOrder('middleware', 1)
@Injectable()
class Tenant implements NestMiddleware {
  use(request: IncomingMessage, _response: ServerResponse, next: () => void) {
    request.headers.tenant ??= 'public';
    next();
  }
}

@CollectionOrder('middleware', 2)
@Injectable()
class TenantHeader implements NestMiddleware {
  use(request: IncomingMessage, response: ServerResponse, next: () => void) {
    response.setHeader('tenant', String(request.headers.tenant));
    next();
  }
}

@Module({ providers: [TenantHeader, Tenant] })
export class WebModule implements NestModule {
  constructor(@OrderedCollection('middleware') private readonly list: readonly NestMiddleware[]) {}

  configure(consumer: MiddlewareConsumer) {
    consumer.apply(...this.list.map((it) => it.use.bind(it))).forRoutes('*');
  }
}
