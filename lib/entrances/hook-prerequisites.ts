import { label } from '../common/text.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { BootHook } from '../nest/hooks.js';
import type { Prerequisite } from './blocked-waits.js';

/** How far Nest has come with its boot hooks, for the handlers that wait for some of them. */
export class HookPrerequisites {
  private readonly returned = {
    onModuleInit: new Set<AppProvider>(),
    onApplicationBootstrap: new Set<AppProvider>(),
  };
  private readonly finished = new Set<BootHook>();
  private readonly subscribers = new Map<AppProvider, AppProvider>();

  constructor(private readonly onProgress: (provider?: AppProvider) => void) {}

  /** A bus has no handlers until the `onApplicationBootstrap` of its subscriber has returned. */
  addBus(bus: AppProvider, subscriber: AppProvider): void {
    this.subscribers.set(bus, subscriber);
  }

  /**
   * Notes that a provider's hook has returned. Without a provider, that hook of all providers has
   * returned.
   */
  note(hook: BootHook, provider?: AppProvider): void {
    if (provider) this.returned[hook].add(provider);
    else this.finished.add(hook);
    this.onProgress(provider);
  }

  /** Forgets the hooks that were called, because the app boots again. */
  forget(): void {
    Object.values(this.returned).forEach((providers) => providers.clear());
    this.finished.clear();
  }

  /**
   * Returns the hooks that some handlers wait for. `used` is all that the handlers depend on, and
   * `withInit` the providers that have an `onModuleInit`.
   */
  of(used: readonly AppProvider[], withInit: ReadonlySet<AppProvider>): Prerequisite[] {
    const subscribers = new Set(used.flatMap((provider) => this.subscribers.get(provider) ?? []));
    return [
      ...used
        .filter((provider) => withInit.has(provider))
        .map((provider) => this.callOf('onModuleInit', provider)),
      ...Array.from(subscribers, (provider) => this.callOf('onApplicationBootstrap', provider)),
    ];
  }

  /**
   * The call of one provider's hook, as a prerequisite. Without a provider, it stands for that hook of
   * all providers.
   */
  callOf(hook: BootHook, provider?: AppProvider): Prerequisite {
    const { finished, returned } = this;
    return {
      name: provider ? `${hook}() of ${label(provider)}` : `every ${hook}()`,
      comesUpWith: provider,
      get isUp(): boolean {
        return finished.has(hook) || (provider !== undefined && returned[hook].has(provider));
      },
    };
  }
}
