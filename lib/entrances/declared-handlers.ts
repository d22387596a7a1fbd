import type { Type } from '@nestjs/common';
import { classOf, isObject, prototypeOf } from '../common/instance-inspection.js';
import type { Handler } from '../common/intercept.js';
import { append } from '../common/multimap.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { findMethods, methodsOf } from '../nest/methods.js';
import type { NestModule } from '../nest/nest-internals.js';
import { prepareMethod, unboundMethodOf } from './observed-methods.js';
import type { EntranceDeclaration } from './provide-entrance.js';

/** Finds the handlers of all `provideEntrance()` calls of an app in one look at each method. */
export class HandlerMatcher {
  private readonly byKey = new Map<unknown, EntranceDeclaration[]>();
  private readonly withFunction: EntranceDeclaration[] = [];

  constructor(declarations: readonly EntranceDeclaration[]) {
    for (const declaration of declarations) {
      if (typeof declaration.handlers === 'function') this.withFunction.push(declaration);
      else append(this.byKey, declaration.handlers, declaration);
    }
  }

  /** The declarations for which this method of an instance, or of a prototype, is a handler. */
  match(owner: object, key: string | symbol, method: Handler): EntranceDeclaration[] {
    const keys = new Set([
      ...(Reflect.getMetadataKeys(method) as unknown[]),
      ...(Reflect.getMetadataKeys(owner, key) as unknown[]),
    ]);
    const type = (
      Object.hasOwn(owner, 'constructor') ? owner.constructor : (classOf(owner) ?? Object)
    ) as Type<unknown>;
    return [
      ...[...keys].flatMap((each) => this.byKey.get(each) ?? []),
      ...this.withFunction.filter(
        ({ handlers }) => typeof handlers === 'function' && handlers(method, type),
      ),
    ];
  }
}

export interface DeclaredHandler {
  readonly provider: AppProvider;
  readonly key: string | symbol;
}

export function findDeclaredHandlers(
  container: AppContainer,
  declarations: readonly EntranceDeclaration[],
): Map<EntranceDeclaration, DeclaredHandler[]> {
  const matcher = new HandlerMatcher(declarations);
  const found = new Map<EntranceDeclaration, DeclaredHandler[]>();
  for (const { provider, key, method } of findMethods(container, () => true)) {
    const instance = provider.instance as object;
    // A method that its constructor has bound has lost its metadata, which the class still has.
    const unbound = unboundMethodOf(instance, key);
    const matches = new Set([
      ...matcher.match(instance, key, method),
      ...(unbound ? matcher.match(instance, key, unbound) : []),
    ]);
    matches.forEach((declaration) => append(found, declaration, { provider, key }));
  }
  return found;
}

/**
 * A constructor may bind a handler, or hand it to the package, and a method that is replaced later
 * is then never called. So the methods of classes are replaced before Nest builds the first provider.
 */
export function prepareHandlers(modules: readonly NestModule[]): void {
  const wrappers = modules.flatMap(({ providers, controllers }) => [
    ...providers.values(),
    ...controllers.values(),
  ]);
  const declarations = wrappers
    .filter(
      ({ token }) => typeof token === 'symbol' && token.description?.startsWith('provideEntrance('),
    )
    .map(({ instance }) => (instance as { settings: EntranceDeclaration }).settings);
  if (declarations.length === 0) return;
  const matcher = new HandlerMatcher(declarations);
  const types = wrappers.flatMap(({ token, metatype, instance }) => [
    token,
    metatype ?? classOf(instance),
  ]);
  for (const type of new Set(types)) {
    const prototype: unknown = typeof type === 'function' ? type.prototype : undefined;
    if (!isObject(prototype) || !prototypeOf(prototype)) continue;
    for (const [key, method] of methodsOf(prototype)) {
      if (isHandler(matcher, prototype, key, method)) prepareMethod(prototype, key);
    }
  }
}

/**
 * If the app's function throws here, the error is ignored. The boot calls the function again, and then
 * reports the error.
 */
function isHandler(
  matcher: HandlerMatcher,
  ...method: Parameters<HandlerMatcher['match']>
): boolean {
  try {
    return matcher.match(...method).length > 0;
  } catch {
    return false;
  }
}
