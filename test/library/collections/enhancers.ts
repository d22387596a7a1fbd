// Apps with global guards, interceptors, pipes and filters that note when they run.
import { existsSync } from 'node:fs';
import { Catch, Controller, Get, Injectable, Query, Scope, type Type } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import { CollectionOrder } from 'nestjs-ordered-lifecycle';
import { defineModule } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { type HttpAppSpec, listen } from '../../support/http.js';

export const TOKENS = [APP_GUARD, APP_INTERCEPTOR, APP_PIPE, APP_FILTER];
export const calls: string[] = [];

@Controller()
export class Routes {
  @Get()
  get(@Query('fail') fail: string) {
    if (fail) throw new Error('no');
  }
}

function note<T>(enhancer: object, result: T) {
  calls.push(enhancer.constructor.name);
  return result;
}

export const ENHANCER_METHODS = {
  canActivate() {
    return note(this, true);
  },
  intercept(_: unknown, next: any) {
    return note(this, next).handle();
  },
  transform(value: unknown) {
    return note(this, value);
  },
  catch(_: unknown, host: any) {
    note(this, host).switchToHttp().getResponse().status(500).send();
  },
};

/** The class is a guard, an interceptor, a pipe and a filter in one. */
export function enhancer(
  name: string,
  token: string,
  order?: number | object,
  scope = Scope.DEFAULT,
) {
  const options = { collection: token, ...(typeof order === 'number' ? { order } : order) };
  const declared = order === undefined ? [] : [CollectionOrder(options)];
  return defineClass(name, {
    methods: ENHANCER_METHODS,
    decorators: [Injectable({ scope }), Catch(), ...declared],
  });
}

export const subclass = (name: string, base: Type): Type =>
  ({ [name]: class extends base {} })[name];

type Supplies = Record<string, (provide: string, type: Type) => any[]>;

export const SUPPLIES: Supplies = {
  useClass: (provide, useClass) => [{ provide, useClass }],
  useExisting: (provide, useExisting) => [useExisting, { provide, useExisting }],
  useValue: (provide, type) => [{ provide, useValue: new type() }],
  useFactory: (provide, type) => [{ provide, useFactory: async () => new type() }],
};

const passOn = (instance: unknown) => instance;
const MORE_SUPPLIES: Supplies = {
  'passed on': (provide, type) => [type, { provide, inject: [type], useFactory: passOn }],
  'scoped class': SUPPLIES.useClass,
  'scoped factory': (provide, type) => [
    { provide, scope: Scope.REQUEST, useFactory: () => new type() },
  ],
  'scoped, passed on': (provide, type) => [
    type,
    { provide, scope: Scope.REQUEST, inject: [type], useFactory: passOn },
  ],
  'transient class': SUPPLIES.useClass,
  'scoped alias': SUPPLIES.useExisting,
};

/** Older versions of Nest, which lack this file, never run a global enhancer that is registered in these forms. */
export const FORMS_THAT_NEST_SKIPS = existsSync(
  'node_modules/@nestjs/core/errors/exceptions/request-scoped-global-enhancer.exception.js',
)
  ? []
  : ['transient class', 'scoped alias'];

/** Every way to register a global enhancer. */
export const FORMS = [...Object.keys(SUPPLIES), ...Object.keys(MORE_SUPPLIES), 'by hand'].filter(
  (form) => !FORMS_THAT_NEST_SKIPS.includes(form),
);

export function scopeOf(form: string) {
  if (form.startsWith('transient')) return Scope.TRANSIENT;
  return form.startsWith('scoped') ? Scope.REQUEST : Scope.DEFAULT;
}

export const register = (token: string, types: Type[], form = 'useClass') =>
  types.map((type) =>
    defineModule(`${type.name}Module`, {
      providers: (SUPPLIES[form] ?? MORE_SUPPLIES[form])(token, type),
    }),
  );

export const USE_GLOBAL: Record<string, string> = {
  [APP_GUARD]: 'useGlobalGuards',
  [APP_INTERCEPTOR]: 'useGlobalInterceptors',
  [APP_PIPE]: 'useGlobalPipes',
  [APP_FILTER]: 'useGlobalFilters',
};

export function appWith(
  token: string,
  entries: (readonly [type: Type, form: string])[],
): HttpAppSpec {
  const byHand = entries.filter(([, form]) => form === 'by hand');
  return {
    imports: entries.flatMap(([type, form]) =>
      form === 'by hand' ? [] : register(token, [type], form),
    ),
    prepare: (app: any) => app[USE_GLOBAL[token]](...byHand.map(([type]) => new type())),
  };
}

export const pathFor = (token: string) => (token === APP_FILTER ? '/?fail=1' : '/');

/** Sends one request, and returns who ran, and the order in the plan. */
export async function run(spec: HttpAppSpec, token: string = APP_GUARD) {
  const { get, processor } = await listen({ controllers: [Routes], ...spec });
  await get(pathFor(token));
  const planned = processor.plan().collections[0]?.members.map(({ name }) => name);
  return { called: calls.splice(0), planned };
}
