import { types } from 'node:util';
import { ArgumentChecks } from '../common/argument-checks.js';
import { hasMethod, isStream } from '../common/instance-inspection.js';
import { withMember } from '../common/intercept.js';
import { logger } from '../common/logger.js';
import { callWithMock } from '../common/mocks.js';
import { ignore, isThenable } from '../common/promises.js';
import { label, printable, quote, tokenName } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Declared } from '../nest/declaring-providers.js';
import { BOOT_HOOKS, type Hook } from '../nest/hooks.js';
import { MovedHooks } from '../nest/moved-hooks.js';
import type { Prerequisite } from './blocked-waits.js';
import { type DeclaredHandler, findDeclaredHandlers } from './declared-handlers.js';
import type { DrainLimit, Entrance, Source } from './entrance.js';
import type { Gate } from './gate.js';
import type { HandlerCounter } from './handler-counter.js';
import { observeMethod } from './observed-methods.js';
import { type EntranceDeclaration, PROVIDE_ENTRANCE } from './provide-entrance.js';

/**
 * Makes an entrance of each `provideEntrance()`. Every provider is built by now, and no hook has been
 * called.
 */
export function addDeclaredEntrances(container: AppContainer, gate: Gate): void {
  const packageProviders = new Set<AppProvider>();
  const all = PROVIDE_ENTRANCE.findAll(container, container.loadedCandidates);
  if (all.length === 0) return;
  const handlers = findDeclaredHandlers(
    container,
    all.map(({ settings }) => settings),
  );
  for (const declared of all) {
    const { provider, declaredBy } = declared;
    const checks = new ArgumentChecks(label(declaredBy), 'INVALID_TARGET');
    if (!provider.isSingleton) {
      throw checks.error(`${label(provider)} is request-scoped or transient. Name a singleton.`);
    }
    if (packageProviders.has(provider)) {
      throw checks.error(
        `${label(provider)} is made an entrance twice. Keep one provideEntrance() for it.`,
      );
    }
    packageProviders.add(provider);
    new DeclaredSource(declared, container, gate).watchHandlers(
      checks.site,
      handlers.get(declared.settings) ?? [],
    );
  }
}

class DeclaredSource implements Source {
  readonly name: string;
  readonly phase: number;
  readonly packageProvider: AppProvider;
  readonly movedHooks: readonly Hook[];
  readonly heedsSkipPhases: boolean;
  readonly prerequisites: readonly Prerequisite[];
  private readonly declaration: EntranceDeclaration;
  private readonly hooks: Record<'open' | 'close', readonly Hook[]>;
  private readonly entrance: Entrance;
  private opening?: Promise<void>;
  private isClosed = false;
  private isInClose = false;

  constructor(
    { provider, settings, declaredBy }: Declared<EntranceDeclaration>,
    private readonly container: AppContainer,
    private readonly gate: Gate,
  ) {
    const [open, close] = [settings.openHooks, settings.closeHooks].map((hooks) =>
      MovedHooks.check(provider, hooks, label(declaredBy)),
    );
    this.movedHooks = [...open, ...close];
    const twice = this.movedHooks.find((hook) => container.movedHooks.has(provider.instance, hook));
    if (twice) {
      throw new ArgumentChecks(label(declaredBy)).error(
        `provideLifecycle() has moved ${twice}() too. Keep one of the two.`,
      );
    }
    container.movedHooks.add(provider.instance, this.movedHooks);

    this.name = settings.name ?? provider.name;
    this.phase = settings.phase;
    this.packageProvider = provider;
    this.declaration = settings;
    this.hooks = { open, close };
    this.heedsSkipPhases = settings.open !== undefined;
    this.prerequisites = this.hooksBeforeOpen();
    this.entrance = gate.add(this);
    gate.drainedInstances.add(provider.instance);
  }

  /**
   * A moved `close` hook is called at every close, as Nest would call it. The exception is an entrance
   * whose `open` hook is moved too, and has not run.
   */
  get isOpen(): boolean {
    const isAlwaysDue = this.hooks.close.length > 0 && this.hooks.open.length === 0;
    return !this.isClosed && (isAlwaysDue || !this.declaration.open || this.opening !== undefined);
  }

  get isInMovedHook(): boolean {
    return this.isInClose && this.hooks.close.length > 0;
  }

  /** A `close` that is still running may be waiting for the jobs, as it would be in a hook on plain Nest. */
  get plainNestWait(): number {
    return this.isInClose ? Infinity : 0;
  }

  watchHandlers(site: string, methods: readonly DeclaredHandler[]): void {
    const { handlers } = this.declaration;
    if (methods.length === 0) {
      const given =
        typeof handlers === 'function' ? 'its function' : `the key ${quote(tokenName(handlers))}`;
      logger.warn(
        `${site}: no method matches ${given}, so a shutdown waits for no handler. Check "handlers" against the package's decorator.`,
      );
    }
    for (const { provider, key } of methods) {
      const handler = this.entrance.handler(`${provider.name}.${tokenName(key)}`, [provider]);
      const isSeenFromTheStart = observeMethod(provider, key, (call) => countCall(handler, call));
      if (isSeenFromTheStart || !this.mayHaveTakenHandlerOf(provider)) continue;
      logger.warn(
        `${site}: ${printable(handler.name)} was no method of a provider's class when Nest began to build the app. If a constructor or a factory has handed it to ${label(this.packageProvider)}, a shutdown does not wait for it. Make it an ordinary method, and provide its class with useClass.`,
      );
    }
  }

  /**
   * A handler's constructor can pass a method to the package's provider only if one of the two injects
   * the other.
   */
  private mayHaveTakenHandlerOf(provider: AppProvider): boolean {
    const { container, packageProvider } = this;
    return (
      container.injectedBy(provider).includes(packageProvider) ||
      container.injectedBy(packageProvider).includes(provider)
    );
  }

  open(): Promise<void> {
    this.isClosed = false;
    return (this.opening = this.call('open'));
  }

  /** The drain waits for the handlers, also if `close` throws or hangs. */
  async drain({ signal }: DrainLimit): Promise<void> {
    this.isClosed = this.isInClose = true;
    const closed = this.opening
      ? this.opening.catch(ignore).then(() => this.call('close'))
      : this.call('close');
    try {
      await wait(
        closed.finally(() => (this.isInClose = false)),
        { signal },
      );
    } finally {
      await this.entrance.finish(signal);
    }
  }

  cut(): void {
    if (this.isInClose) {
      this.gate.record.noteFailure(`the close of ${printable(this.name)} ran out of time`);
    }
  }

  private async call(action: 'open' | 'close'): Promise<void> {
    const { instance, isOverridden } = this.packageProvider;
    const given = this.declaration[action];
    if (typeof given !== 'function') {
      return this.container.movedHooks.call(
        instance,
        this.hooks[action],
        this.gate.state.processSignal,
      );
    }
    await (isOverridden ? callWithMock(() => given(instance)) : given(instance));
  }

  /**
   * The hooks in which the package sets itself up. `open` waits for them without a limit, because they
   * cannot be waiting for a handler.
   */
  private hooksBeforeOpen(): Prerequisite[] {
    const { packageProvider, gate, container } = this;
    if (this.hooks.open.includes('onModuleInit') || !this.declaration.open) return [];
    if (this.hooks.open.length > 0) return [gate.hooks.callOf('onModuleInit')];
    return BOOT_HOOKS.filter(
      (hook) =>
        hasMethod(packageProvider.instance, hook) &&
        !container.movedHooks.has(packageProvider.instance, hook),
    ).map((hook) => gate.hooks.callOf(hook, packageProvider));
  }
}

/** The package gets what the handler has returned, or something that behaves just like it. */
function countCall(handler: HandlerCounter, call: () => unknown): unknown {
  let result: unknown;
  const counted = handler.run(() => (result = call()));
  if (!isThenable(result)) return countSubscriptions(handler, result);
  // Counting replaces the promise, so that a rejection stays unhandled. A subclass of Promise, or one with
  // properties of its own, is passed on unchanged.
  const isSpecial =
    types.isPromise(result) &&
    (Object.keys(result).length > 0 || result.constructor.name !== 'Promise');
  if (!isSpecial) {
    return (counted as Promise<unknown>).then((value) => countSubscriptions(handler, value));
  }
  (counted as Promise<unknown>).catch(ignore);
  return result;
}

/** An Observable counts for as long as the package is subscribed to it. We never subscribe ourselves. */
function countSubscriptions(handler: HandlerCounter, result: unknown): unknown {
  if (!isStream(result)) return result;
  // We return a view, so that a Subject keeps its methods, and other subscribers of a shared Observable
  // are not counted.
  return withMember(result, 'subscribe', (...args: Parameters<typeof result.subscribe>) => {
    const batch = handler.begin();
    const subscription = result.subscribe(...args);
    subscription.add(() => batch.end());
    return subscription;
  });
}
