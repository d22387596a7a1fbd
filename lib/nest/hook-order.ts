import { NestApplicationContext } from '@nestjs/core';
import { append, groupAscending } from '../common/multimap.js';
import { ignore } from '../common/promises.js';
import type { AppContainer } from './app-container.js';
import type { AppContext } from './app-contexts.js';
import { type Hook, type HookOwner, isBootHook } from './hooks.js';
import type { NestModule } from './nest-internals.js';

/** What differs between the versions of Nest, also within one major. */
interface NestRules {
  /** Nest 10 closes the modules in the order in which it has started them. */
  readonly closesInReverse: boolean;
  /** Later versions of Nest 12 call an instance once, even if its module has several tokens for it. */
  readonly callsInstanceOnce: boolean;
  /** From Nest 12.8, only the module that starts first calls an instance that several modules provide. */
  readonly callsInFirstModule: boolean;
  /** Nest 12 orders the providers of a module by how deep their injections go. */
  readonly hasLevels: boolean;
}

let knownRules: NestRules | undefined;

/** Puts owners of one hook in the order of Nest's calls. Nest calls the owners of one batch side by side. */
export function inBatchesOfNest(
  container: AppContainer,
  hook: Hook,
  owners: readonly HookOwner[],
): HookOwner[][] {
  if (owners.length === 0) return [];
  const rules = (knownRules ??= findRules());
  const byModule = new Map<NestModule, HookOwner[]>();
  owners.forEach((owner) => append(byModule, owner.provider.host, owner));
  const called = new Set<unknown>();
  const modules = inBootOrder(container.modules).map((module) => {
    const own = (byModule.get(module) ?? []).filter(({ instance }) => !called.has(instance));
    if (rules.callsInFirstModule) own.forEach(({ instance }) => called.add(instance));
    return batchesOfModule(own, hook, rules);
  });
  if (!isBootHook(hook) && rules.closesInReverse) modules.reverse();
  return modules.flat();
}

/** A context keeps its first answer, so asking the app's own would hide later lazy loads from Nest. */
function inBootOrder(modules: NestModule[]): NestModule[] {
  const context = Object.create(NestApplicationContext.prototype, {
    container: { value: { getModules: () => new Map(modules.entries()) } },
  }) as { getModulesToTriggerHooksOn?(): NestModule[] };
  // A shutdown asks for this order too, and must not fail on a Nest that has renamed the method.
  return context.getModulesToTriggerHooksOn?.() ?? modules;
}

/** The module's own class comes after all its providers. */
function batchesOfModule(
  owners: readonly HookOwner[],
  hook: Hook,
  { callsInstanceOnce, hasLevels }: NestRules,
): HookOwner[][] {
  const ofClass = owners.filter(({ provider }) => provider.role === 'module');
  const kinds = hasLevels
    ? (['controllers', 'injectables', 'middlewares', 'providers'] as const)
    : (['controllers', 'providers', 'injectables', 'middlewares'] as const);
  const kindOf = ({ provider: { host, wrapper } }: HookOwner): number =>
    kinds.findIndex((kind) => host[kind].get(wrapper.token) === wrapper);
  const listed = owners
    .filter((owner) => !ofClass.includes(owner))
    .sort((a, b) => kindOf(a) - kindOf(b));

  const batches = groupAscending(callsInstanceOnce ? onceEach(listed) : listed, (owner) => {
    if (!hasLevels) return Number(owner.provider.wrapper.isTransient);
    return isBootHook(hook) ? levelOf(owner) : -levelOf(owner);
  }).map(([, batch]) => batch);
  return ofClass.length > 0 ? [...batches, ofClass] : batches;
}

/** An instance keeps the place of its first token, and gets the lowest of their levels. */
function onceEach(owners: readonly HookOwner[]): HookOwner[] {
  const byInstance = new Map<unknown, HookOwner>();
  for (const owner of owners) {
    const known = byInstance.get(owner.instance);
    if (!known || levelOf(owner) < levelOf(known)) byInstance.set(owner.instance, owner);
  }
  return [...byInstance.values()];
}

function levelOf({ provider }: HookOwner): number {
  return (provider.wrapper as { hierarchyLevel?: number }).hierarchyLevel ?? 0;
}

/**
 * Nest does not export its version, so we let it close two stub modules. It calls the first batch
 * before its first `await`, and that batch shows the rules.
 */
function findRules(): NestRules {
  const calls: string[] = [];
  let hasLevels = false;
  let callsInFirstModule = true;
  const shared = { onModuleDestroy: () => (callsInFirstModule = false) };
  const createWrapper = (instance: object): object => ({
    instance,
    isDependencyTreeStatic: () => true,
    getStaticTransientInstances: () => [],
    get hierarchyLevel(): number {
      hasLevels = true;
      return 0;
    },
  });
  const createModule = (name: string): object => {
    const own = createWrapper({ onModuleDestroy: () => calls.push(name) });
    // The first one stands for the module's class.
    const getNonAliasProviders = (): unknown[] => [
      ...[own, own, own, createWrapper(shared)].entries(),
    ];
    return { controllers: [], injectables: [], middlewares: [], getNonAliasProviders };
  };
  const context = { getModulesToTriggerHooksOn: () => ['first', 'last'].map(createModule) };
  const prototype = NestApplicationContext.prototype as unknown as Partial<AppContext>;
  prototype.callDestroyHook?.call(context).catch(ignore);
  return {
    closesInReverse: calls[0] !== 'first',
    callsInstanceOnce: calls.length !== 2,
    callsInFirstModule,
    hasLevels,
  };
}
