import { OrderedLifecycleError } from '../common/errors.js';
import { methodOf } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import { ignore } from '../common/promises.js';
import { label } from '../common/text.js';
import { CALLERS } from './app-contexts.js';
import type { AppProvider } from './app-provider.js';
import { type Hook, HOOKS, isBootHook } from './hooks.js';
import { requirePatches } from './patches.js';

/** The hooks that the library calls in a phase of their own, and that Nest therefore must not call. */
export class MovedHooks {
  private readonly instances = new Map<Hook, Set<object>>();
  /** The hooks that are hidden from Nest while it calls one hook of all providers. */
  private readonly hidden = new Map<Hook, Map<object, unknown>>();

  /**
   * Returns those of the named hooks that can be moved. It throws if the instance lacks one, unless the
   * instance is a test's mock.
   */
  static check(provider: AppProvider, hooks: readonly Hook[], site: string): Hook[] {
    const { instance, isOverridden } = provider;
    const fail = (problem: string): never => {
      throw new OrderedLifecycleError(
        'INVALID_COMPONENT',
        `${site}: ${label(provider)} ${problem}`,
      );
    };
    const present = hooks.filter((hook) => methodOf(instance, hook));
    for (const hook of hooks) {
      requirePatches(`Moving ${hook}()`, CALLERS[hook]);
      if (present.includes(hook)) {
        if (canReplace(instance as object, hook)) continue;
        fail(
          `is frozen or sealed, so Nest cannot be kept from calling its ${hook}(). Provide an instance that is not.`,
        );
      }
      if (isOverridden) continue;
      const others = HOOKS.filter((each) => methodOf(instance, each));
      const advice =
        others.length > 0
          ? `It has: ${others.join(', ')}.`
          : "It has none of Nest's hooks: give a function.";
      fail(`has no ${hook}() to move. ${advice}`);
    }
    return present;
  }

  add(instance: unknown, hooks: readonly Hook[]): void {
    for (const hook of hooks) {
      this.instances.set(
        hook,
        (this.instances.get(hook) ?? new Set<object>()).add(instance as object),
      );
    }
  }

  has(instance: unknown, hook: Hook): boolean {
    return this.instances.get(hook)?.has(instance as object) === true;
  }

  /** Calls the hooks one after another, as Nest would. One that throws in a shutdown skips no other. */
  async call(instance: unknown, hooks: readonly Hook[], signal?: string): Promise<void> {
    const errors: unknown[] = [];
    for (const hook of hooks) {
      const method = this.hidden.get(hook)?.get(instance as object) ?? methodOf(instance, hook);
      const takesSignal = hook === 'beforeApplicationShutdown' || hook === 'onApplicationShutdown';
      try {
        await Reflect.apply(method as () => unknown, instance, takesSignal ? [signal] : []);
      } catch (error) {
        errors.push(error);
        if (isBootHook(hook)) break;
      }
    }
    if (errors.length > 0) throw errors[0];
  }

  /**
   * Hides the moved hooks from Nest while `callHooks` runs. Only the instances change, and not their
   * classes.
   */
  async hideDuring(hook: Hook, callHooks: () => Promise<void>): Promise<void> {
    const instances = [...(this.instances.get(hook) ?? [])] as Record<Hook, () => unknown>[];
    // If a hook calls close(), Nest begins a second pass. The hooks are already hidden then.
    if (instances.length === 0 || this.hidden.has(hook)) return callHooks();
    this.hidden.set(hook, new Map(instances.map((instance) => [instance, instance[hook]])));
    const restorers = instances.map((instance) => intercept(instance, hook, ignore));
    try {
      await callHooks();
    } finally {
      restorers.forEach((restore) => restore());
      this.hidden.delete(hook);
    }
  }
}

export function canReplace(instance: object, hook: Hook): boolean {
  return (
    Reflect.getOwnPropertyDescriptor(instance, hook)?.configurable ?? Object.isExtensible(instance)
  );
}
