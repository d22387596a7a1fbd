import { isObject } from '../common/instance-inspection.js';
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

/** Finds who has a hook. It lists the instances once for all hooks of a boot, or of a shutdown. */
export class HookOwners {
  private built: readonly Built[] = [];
  private revision?: number;

  constructor(private readonly container: AppContainer) {}

  /** Reads that one property of each instance, as Nest is about to. */
  of(hook: Hook): HookOwner[] {
    const { container } = this;
    if (this.revision !== container.revision) this.built = listBuilt(container.loadedModules);
    this.revision = container.revision;
    return this.built.filter(
      (each): each is HookOwner =>
        hasHook(each.instance, hook) &&
        !each.wrapper.isAlias &&
        each.wrapper.isDependencyTreeStatic(),
    );
  }

  describe({ wrapper }: HookOwner): AppProvider {
    return this.container.describe(wrapper);
  }
}

function listBuilt(modules: readonly NestModule[]): Built[] {
  const built: Built[] = [];
  const visit = (wrapper: Wrapper): void => {
    if (!wrapper.isTransient) return void built.push({ wrapper, instance: wrapper.instance });
    for (const host of wrapper.getStaticTransientInstances()) {
      built.push({ wrapper, instance: host?.instance });
    }
  };
  for (const { providers, controllers, injectables, middlewares } of modules) {
    providers.forEach(visit);
    controllers.forEach(visit);
    injectables.forEach(visit);
    middlewares.forEach(visit);
  }
  return built;
}

/** `Reflect.get()` is several times as fast as a plain read, where no two objects are alike. */
function hasHook(instance: unknown, hook: Hook): boolean {
  try {
    return isObject(instance) && typeof Reflect.get(instance, hook) === 'function';
  } catch {
    // A proxy that throws on it. If that matters, Nest says so.
    return false;
  }
}
