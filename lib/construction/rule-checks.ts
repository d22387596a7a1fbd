import { OrderedLifecycleError } from '../common/errors.js';
import { label } from '../common/text.js';
import type { AppProvider } from '../nest/app-provider.js';
import { type ConstructionOrder, productRuleOf, ruleOf } from './construction-order.js';

/** Throws for a construction rule that could not take effect. That shows only when the providers are built. */
export function assertRulesApplied(
  construction: ConstructionOrder,
  providers: readonly AppProvider[],
  componentIdentities: ReadonlySet<unknown>,
): void {
  const heldBack = new Set<unknown>();
  for (const { provider } of construction.all) {
    if (provider.supply !== 'value') heldBack.add(provider.identity);
  }

  for (const provider of providers) {
    if (provider.isOverridden) continue;
    assertSingletonTargets(provider, construction.find(provider)?.dependsOn ?? []);

    const rule = provider.supply === 'value' ? ruleOf(provider) : productRuleOf(provider);
    if (!rule || heldBack.has(provider.identity)) continue;
    // A component's @DependsOn() still orders its start and stop.
    if (rule.order === undefined && componentIdentities.has(provider.identity)) continue;
    throw new OrderedLifecycleError(
      'INVALID_TARGET',
      `${label(provider)} is an instance of a class with @InstantiationOrder() or @DependsOn(), but Nest does not call that constructor and cannot hold it back. Use useClass, or a factory wrapped in withInstantiationOrder().`,
    );
  }
}

function assertSingletonTargets(provider: AppProvider, targets: readonly AppProvider[]): void {
  const scoped = targets.find((target) => !target.isSingleton);
  if (!scoped) return;
  throw new OrderedLifecycleError(
    'INVALID_TARGET',
    `${label(provider)} cannot be built after ${label(scoped)}, which is request-scoped or transient and is built only where it is injected. Name a singleton in @DependsOn(), or inject it.`,
  );
}
