import type { AppContainer } from '../nest/app-container.js';
import { inBatchesOfNest } from '../nest/hook-order.js';
import { type Hook, type HookOwner, HOOKS, peekHookOwners } from '../nest/hooks.js';
import { nameForUser } from '../nest/own-modules.js';
import type { PhasePlan, PlannedHook } from '../reports/lifecycle-plan.js';

/** Lists Nest's hooks for the plan. The caller goes through the boot and the shutdown in order. */
export class HookPlan {
  readonly listed: PlannedHook[] = [];
  private readonly owners: Map<Hook, HookOwner[]>;

  constructor(
    private readonly container: AppContainer,
    /** The `onApplicationShutdown` hooks that the library calls before Nest would. */
    private readonly ahead: readonly HookOwner[],
  ) {
    this.owners = new Map(HOOKS.map((hook) => [hook, peekHookOwners(container, hook)]));
  }

  /** Adds Nest's pass for one hook. */
  add(hook: Hook): void {
    const called = hook === 'onApplicationShutdown' ? this.ahead : [];
    const isCalled = new Set(called.map(({ instance }) => instance));
    const owners = this.inOrder(hook, this.owners.get(hook) ?? []);
    this.list(
      hook,
      owners.filter(({ instance }) => !isCalled.has(instance)),
    );
  }

  /** The library calls each instance once, however many tokens it has. */
  addThoseAhead(): void {
    const seen = new Set<unknown>();
    const hook = 'onApplicationShutdown';
    const isFirst = ({ instance }: HookOwner): boolean => seen.size < seen.add(instance).size;
    this.list(hook, this.inOrder(hook, this.ahead).filter(isFirst));
  }

  /** Notes in each phase that it comes after the hooks that are listed so far. */
  place(phases: PhasePlan[]): PhasePlan[] {
    const hasHooks = [...this.owners.values()].some(({ length }) => length > 0);
    return hasHooks ? phases.map((plan) => ({ ...plan, hooksBefore: this.listed.length })) : phases;
  }

  private inOrder(hook: Hook, owners: readonly HookOwner[]): HookOwner[] {
    return inBatchesOfNest(this.container, hook, owners).flat();
  }

  private list(hook: Hook, owners: readonly HookOwner[]): void {
    for (const { provider } of owners) {
      const { name, module } = nameForUser(provider.wrapper) ?? provider;
      this.listed.push({ hook, name, module });
    }
  }
}
