import type { ClassProvider, FactoryProvider, Provider, Type } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { Declaration } from '../common/declarations.js';
import { tokenName } from '../common/text.js';
import type { TokenReference } from '../common/token.js';
import { withPlaceholder } from '../nest/placeholder-class.js';
import { passThroughTurnstile, TURNSTILE_ARGUMENT } from '../nest/turnstile.js';

/** What `withInstantiationOrder()` takes in place of the two decorators. */
export interface InstantiationOptions {
  /**
   * Built after all providers with a lower order.
   * @default none: the provider is not held back, and holds back no other
   */
  order?: number;
  /**
   * Built after these providers, and started after them if they are components.
   * @default []
   */
  dependsOn?: readonly TokenReference[];
}

export interface ConstructionRule {
  readonly order?: number;
  readonly dependsOn: readonly TokenReference[];
}

export const CONSTRUCTION_RULE = new Declaration<ConstructionRule>('construction');

/** A subclass's order replaces that of its base class, and their dependencies add up. */
export function mergeRules(rules: readonly ConstructionRule[]): ConstructionRule | undefined {
  if (rules.length <= 1) return rules[0];
  return {
    order: rules.reduce<number | undefined>((order, rule) => rule.order ?? order, undefined),
    dependsOn: rules.flatMap(({ dependsOn }) => dependsOn),
  };
}

function addRule(target: Pick<Type<unknown>, 'prototype'>, rule: ConstructionRule): void {
  CONSTRUCTION_RULE.add(target, rule);
  passThroughTurnstile(target);
}

/**
 * Runs the constructor after those of all providers with a lower order, in any module.
 *
 * @example
 * ```ts
 * @InstantiationOrder(2)
 * @Injectable()
 * class Tracing {}
 * ```
 */
export function InstantiationOrder(order: number): ClassDecorator {
  return (target, key?: unknown): void => {
    const checks = ArgumentChecks.ofClassDecorator('@InstantiationOrder()', target, key);
    if (CONSTRUCTION_RULE.own(target).some((rule) => rule.order !== undefined)) {
      throw checks.error('the class has it twice. Remove one.');
    }
    addRule(target, { order: checks.finiteNumber('the order', order), dependsOn: [] });
  };
}

/**
 * Builds and starts the class after these providers, and stops it first, without injecting them.
 *
 * @example
 * ```ts
 * @DependsOn(Migrations)
 * @Injectable()
 * class Reports {}
 * ```
 */
export function DependsOn(...tokens: TokenReference[]): ClassDecorator {
  return (target, key?: unknown): void => {
    const checks = ArgumentChecks.ofClassDecorator('@DependsOn()', target, key);
    addRule(target, { dependsOn: checks.tokens('arguments', tokens) });
  };
}

/**
 * `@InstantiationOrder()` and `@DependsOn()` for a factory, or a class that you cannot decorate.
 *
 * @example
 * ```ts
 * withInstantiationOrder({ provide: 'secrets', useFactory: loadSecrets }, { order: 1 });
 * ```
 */
export function withInstantiationOrder<T>(
  provider: Type<T> | ClassProvider<T> | FactoryProvider<T> | Provider<T>,
  options: InstantiationOptions,
): Provider<T> {
  const custom: { provide: unknown; useClass?: unknown; useFactory?: unknown } | undefined =
    typeof provider === 'function' ? { provide: provider, useClass: provider } : provider;
  const site = `withInstantiationOrder(${tokenName(custom?.provide)})`;
  const checks = new ArgumentChecks(site);
  if (custom?.provide === undefined) {
    throw checks.error('the provider or its token is undefined. Look for a circular import.');
  }
  checks.options(options, ['order', 'dependsOn']);
  const rule: ConstructionRule = {
    order: options.order === undefined ? undefined : checks.finiteNumber('order', options.order),
    dependsOn: checks.tokens('dependsOn', options.dependsOn),
  };

  if (custom.useClass) {
    return withPlaceholder(provider as Type<T> | ClassProvider<T>, (placeholder) =>
      CONSTRUCTION_RULE.add(placeholder, rule),
    );
  }
  if (custom.useFactory) return orderFactory(custom as FactoryProvider<T>, rule);
  throw new ArgumentChecks(site, 'INVALID_TARGET').error(
    'Nest does not build a value or an alias. Use useFactory, or order the provider behind the alias.',
  );
}

function orderFactory<T>(provider: FactoryProvider<T>, rule: ConstructionRule): FactoryProvider<T> {
  const { useFactory: factory, inject = [] } = provider;
  const useFactory = (...args: unknown[]): T | Promise<T> =>
    factory(...args.slice(0, inject.length));
  // Nest 10 tells dynamic modules apart by the source text of their factories.
  useFactory.toString = (): string => factory.toString();
  for (const inner of [...CONSTRUCTION_RULE.own(factory), rule]) {
    CONSTRUCTION_RULE.add(useFactory, inner);
  }
  return { ...provider, useFactory, inject: [...inject, TURNSTILE_ARGUMENT] };
}
