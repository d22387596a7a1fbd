import { expect, it } from '@jest/globals';
import {
  type CallHandler,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_GUARD, type ContextId, ContextIdFactory } from '@nestjs/core';
import { CollectionOrder, OrderedCollection } from 'nestjs-ordered-lifecycle';
import { map } from 'rxjs/operators';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass, namesOf } from '../../support/components.js';
import { listen } from '../../support/http.js';

it('guards and interceptors can be consumers', async () => {
  const seen: string[][] = [];
  @Injectable()
  class Guard {
    constructor(@OrderedCollection('rules') private readonly rules: readonly unknown[]) {}
    canActivate() {
      return seen.push(namesOf(this.rules)) > 0;
    }
  }
  @Injectable()
  class Interceptor {
    @OrderedCollection('rules') private readonly rules!: readonly unknown[];
    intercept(_: ExecutionContext, next: CallHandler) {
      return next.handle().pipe(map(() => namesOf(this.rules)));
    }
  }
  @Controller()
  class Routes {
    @Get()
    @UseGuards(Guard)
    @UseInterceptors(Interceptor)
    get() {}
  }
  const rules = [2, 1].map((order) =>
    defineClass(`Rule${order}`, { decorators: [CollectionOrder('rules', order)] }),
  );
  const { get } = await listen({
    controllers: [Routes],
    providers: [...rules, { provide: APP_GUARD, useClass: Guard }],
  });

  expect(JSON.parse((await get('/')).body)).toEqual(['Rule1', 'Rule2']);
  expect(seen).toEqual([
    ['Rule1', 'Rule2'],
    ['Rule1', 'Rule2'],
  ]);
});

it('a durable member is built once for each tenant', async () => {
  const tenants = new Map<string, ContextId>();
  ContextIdFactory.apply({
    attach(contextId, { headers: { tenant } }: any) {
      if (!tenants.has(tenant)) tenants.set(tenant, ContextIdFactory.create());
      return ({ isTreeDurable }) => (isTreeDurable ? tenants.get(tenant)! : contextId);
    },
  });
  onCleanup(() => ContextIdFactory.apply(undefined as never));

  let built = 0;
  @CollectionOrder('tenant-rules')
  @Injectable({ scope: Scope.REQUEST, durable: true })
  class TenantRule {
    readonly serial = ++built;
  }
  @Controller()
  class Routes {
    constructor(@OrderedCollection('tenant-rules') private readonly rules: readonly TenantRule[]) {}
    @Get()
    get() {
      return this.rules[0].serial;
    }
  }
  const Shared = defineClass('Shared', { decorators: [CollectionOrder('tenant-rules', 1)] });
  const { get } = await listen({ controllers: [Routes], providers: [TenantRule, Shared] });

  const serials = [];
  for (const tenant of ['a', 'b', 'a', 'b']) {
    serials.push((await get('/', { headers: { tenant } })).body);
  }
  expect(serials).toEqual(['1', '2', '1', '2']);
});
