import { types } from 'node:util';
import { hasMethod, isObject, methodOf } from '../common/instance-inspection.js';
import type { AppContainer } from './app-container.js';
import type { Hook } from './app-contexts.js';
import type { AppProvider } from './app-provider.js';
import type { NestModule, Wrapper } from './nest-internals.js';

/** An instance on which Nest will call a hook. */
export interface HookOwner {
  readonly wrapper: Wrapper;
  readonly instance: Record<Hook, (...args: unknown[]) => unknown>;
}

interface Built {
  readonly wrapper: Wrapper;
  readonly instance: unknown;
}

/** Finds who has a hook. It looks at every instance once, for all the hooks that it will be asked about. */
export class HookOwners {
  private listed: readonly Built[] = [];
  private revision?: number;

  constructor(
    private readonly container: AppContainer,
    private readonly hooks: readonly Hook[],
  ) {}

  /** Reads that one property, as Nest is about to. */
  of(hook: Hook): HookOwner[] {
    return this.candidates.filter(
      (each): each is HookOwner =>
        hasHook(each.instance, hook) &&
        !each.wrapper.isAlias &&
        each.wrapper.isDependencyTreeStatic(),
    );
  }

  /** For a hook that Nest has not asked for yet, so it asks no proxy. */
  isDeclared(hook: Hook): boolean {
    return this.candidates.some(({ instance }) => hasMethod(instance, hook));
  }

  describe({ wrapper }: HookOwner): AppProvider {
    return this.container.describe(wrapper);
  }

  private get candidates(): readonly Built[] {
    const { container, hooks } = this;
    if (this.revision !== container.revision) {
      this.listed = listCandidates(container.loadedModules, hooks);
      this.revision = container.revision;
    }
    return this.listed;
  }
}

function listCandidates(modules: readonly NestModule[], hooks: readonly Hook[]): Built[] {
  const candidates: Built[] = [];
  const consider = (wrapper: Wrapper, instance: unknown): void => {
    if (mayHaveAny(instance, hooks)) candidates.push({ wrapper, instance });
  };
  const visit = (wrapper: Wrapper): void => {
    if (!wrapper.isTransient) return consider(wrapper, wrapper.instance);
    for (const host of wrapper.getStaticTransientInstances()) consider(wrapper, host?.instance);
  };
  for (const { providers, controllers, injectables, middlewares } of modules) {
    providers.forEach(visit);
    controllers.forEach(visit);
    injectables.forEach(visit);
    middlewares.forEach(visit);
  }
  return candidates;
}

function mayHaveAny(instance: unknown, hooks: readonly Hook[]): boolean {
  if (!isObject(instance)) return false;
  // A proxy is asked for a hook only when Nest is about to ask.
  if (types.isProxy(instance)) return true;
  for (const hook of hooks) if (hasHook(instance, hook)) return true;
  return false;
}

function hasHook(instance: unknown, hook: Hook): boolean {
  try {
    return methodOf(instance, hook) !== undefined;
  } catch {
    // A proxy that throws on it. If that matters, Nest says so.
    return false;
  }
}
