import { groupAscending } from '../common/multimap.js';
import { ignore } from '../common/promises.js';
import { label } from '../common/text.js';
import { dereference } from '../common/token.js';
import type { AppContainer } from '../nest/app-container.js';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import { CONSTRUCTION_RULE, type ConstructionRule, mergeRules } from './construction-rule.js';

/** A provider whose construction has an order or waits for others. */
export interface ConstructionPlan {
  /** The provider's class name or token. */
  name: string;
  /** The Nest module that provides it. */
  module: string;
  /** From `@InstantiationOrder()`, if it has one. */
  order?: number;
  /** The names of the providers in its `@DependsOn()`. */
  dependsOn: string[];
}

export interface OrderedProvider {
  readonly provider: AppProvider;
  readonly order?: number;
  readonly dependsOn: readonly AppProvider[];
}

/** Knows which provider is built after which, by `@InstantiationOrder()` and `@DependsOn()`. */
export class ConstructionOrder {
  private readonly ordered = new Map<AppProvider, OrderedProvider>();

  constructor(private readonly container: AppContainer) {}

  get isEmpty(): boolean {
    return this.ordered.size === 0;
  }

  get all(): OrderedProvider[] {
    return [...this.ordered.values()];
  }

  /** The providers of each order, lowest order first. */
  get levels(): AppProvider[][] {
    const numbered = this.all.filter(
      ({ order, provider }) => order !== undefined && this.container.sees(provider.host),
    );
    return groupAscending(numbered, ({ order }) => order as number).map(([, level]) =>
      level.map(({ provider }) => provider),
    );
  }

  add(providers: readonly AppProvider[]): void {
    for (const provider of providers) {
      const rule = ruleOf(provider);
      if (!rule) continue;
      this.ordered.set(provider, {
        provider,
        order: rule.order,
        dependsOn: this.resolve(provider, rule),
      });
    }
  }

  /** The tokens that these providers name in `@DependsOn()`, and that no module provides. */
  unknownTokensOf(providers: readonly AppProvider[]): unknown[] {
    const tokens = new Set<unknown>();
    for (const provider of providers) {
      ruleOf(provider)?.dependsOn.forEach((reference) => tokens.add(dereference(reference)));
    }
    return [...tokens].filter(
      (token) =>
        token !== undefined &&
        this.container.find(token).length + this.container.findByName(token).length === 0,
    );
  }

  remove(providers: readonly AppProvider[]): void {
    providers.forEach((provider) => this.ordered.delete(provider));
  }

  find(provider: AppProvider): OrderedProvider | undefined {
    return this.ordered.get(provider);
  }

  /** The providers that `@DependsOn()` names, also on the class of a factory's result. Valid once the provider is built. */
  dependenciesOf(provider: AppProvider): readonly AppProvider[] {
    const declared = this.find(provider)?.dependsOn ?? [];
    const ofProduct = productRuleOf(provider);
    return ofProduct ? [...declared, ...this.resolve(provider, ofProduct)] : declared;
  }

  /** For each provider that has a rule, a promise that resolves when the provider may be built. */
  prerequisitesOf(providers: readonly AppProvider[]): Map<AppProvider, Promise<unknown>> {
    // Each level waits for the one below, so no provider needs a list of all providers with a lower order.
    const lowerLevels = new Map<AppProvider, Promise<unknown>>();
    let below: Promise<unknown> = Promise.resolve();
    for (const level of this.levels) {
      for (const provider of level) lowerLevels.set(provider, below);
      below = Promise.all([below, whenAllSettled(level)]);
      below.catch(ignore);
    }

    const prerequisites = new Map<AppProvider, Promise<unknown>>();
    for (const provider of providers) {
      const dependsOn = this.find(provider)?.dependsOn;
      if (!dependsOn) continue;
      prerequisites.set(
        provider,
        Promise.all([lowerLevels.get(provider), whenAllSettled(dependsOn)]),
      );
    }
    return prerequisites;
  }

  plan(): ConstructionPlan[] {
    const rank = ({ order }: OrderedProvider): number => order ?? Infinity;
    return groupAscending(this.all, rank)
      .flatMap(([, level]) => level)
      .map(({ provider: { name, module }, order, dependsOn }) => ({
        name,
        module,
        ...(order !== undefined && { order }),
        dependsOn: dependsOn.map((dependency) => dependency.name),
      }));
  }

  private resolve(provider: AppProvider, { dependsOn }: ConstructionRule): AppProvider[] {
    return dependsOn.flatMap((reference) =>
      this.container.require(reference, provider.host, `@DependsOn() of ${label(provider)}`),
    );
  }
}

export function ruleOf({
  declaredDeclarations,
  actualDeclarations,
}: AppProvider): ConstructionRule | undefined {
  return mergeRules(CONSTRUCTION_RULE.read(declaredDeclarations, actualDeclarations));
}

export function productRuleOf(provider: AppProvider): ConstructionRule | undefined {
  return mergeRules(CONSTRUCTION_RULE.read(provider.productDeclarations));
}
