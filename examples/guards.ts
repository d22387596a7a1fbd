import type { IncomingMessage } from 'node:http';
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Module,
  UnauthorizedException,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler';
import { CollectionOrder, OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';

const requestOf = (context: ExecutionContext) =>
  context.switchToHttp().getRequest<IncomingMessage & { user?: string }>();

@CollectionOrder({ collection: APP_GUARD, after: [ThrottlerGuard] })
@Injectable()
class AuthGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    const request = requestOf(context);
    request.user = request.url?.split('?user=')[1]; // A real guard checks a token here.
    if (!request.user) throw new UnauthorizedException();
    return true;
  }
}

@CollectionOrder(APP_GUARD, 10) // After the guards without a number, which have 0.
@Injectable()
class RolesGuard implements CanActivate {
  canActivate = (context: ExecutionContext) => requestOf(context).user === 'admin';
}

const guards = [
  { provide: APP_GUARD, useClass: RolesGuard }, // runs third
  { provide: APP_GUARD, useClass: AuthGuard }, // runs second
  { provide: APP_GUARD, useClass: ThrottlerGuard }, // runs first
];

@Controller()
class AdminController {
  @Get()
  hello() {
    return 'hello';
  }
}

@Module({
  imports: [
    OrderedLifecycleModule.forRoot(),
    ThrottlerModule.forRoot([{ ttl: 600_000, limit: 3 }]),
  ],
  controllers: [AdminController],
  providers: guards,
})
export class AppModule {}
