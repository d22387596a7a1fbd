import { types } from 'node:util';
import type { Type } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { classOf, hasMethod } from '../common/instance-inspection.js';
import { logger } from '../common/logger.js';
import { ignore } from '../common/promises.js';
import { label, quote, tokenName } from '../common/text.js';
import { wait } from '../common/wait.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Declared } from '../nest/declaring-providers.js';
import { BOOT_HOOKS, type Hook } from '../nest/hooks.js';
import { findMethods } from '../nest/methods.js';
import { MovedHooks } from '../nest/moved-hooks.js';
import type { Prerequisite } from './admissions.js';
import type { DrainLimit, Entrance, Source } from './entrance.js';
import type { Gate } from './gate.js';
import { observeMethod } from './observed-methods.js';
import { type EntranceDeclaration, PROVIDE_ENTRANCE } from './provide-entrance.js';

/** Makes an entrance of each `provideEntrance()`. All is built by now, and no hook has been called. */
export function addDeclaredEntrances(container: AppContainer, gate: Gate): void {
  const packageProviders = new Set<AppProvider>();
  for (const declared of PROVIDE_ENTRANCE.findAll(container, container.loadedCandidates)) {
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
    new DeclaredSource(declared, container, gate).watchHandlers(checks.site);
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
    gate.drainedAhead.add(provider.instance);
  }

  /** Nest would have called a moved `close` at every close, unless its `open` is moved too. */
  get isOpen(): boolean {
    const isAlwaysDue = this.hooks.close.length > 0 && this.hooks.open.length === 0;
    return !this.isClosed && (isAlwaysDue || !this.declaration.open || this.opening !== undefined);
  }

  watchHandlers(site: string): void {
    const { handlers } = this.declaration;
    const methods = findMethods(this.container, (method, key, instance) =>
      typeof handlers === 'function'
        ? handlers(method, (classOf(instance) ?? Object) as Type<unknown>)
        : Reflect.hasMetadata(handlers, method) || Reflect.hasMetadata(handlers, instance, key),
    );
    if (methods.length === 0) {
      const given =
        typeof handlers === 'function' ? 'its function' : `the key ${quote(tokenName(handlers))}`;
      logger.warn(
        `${site}: no method matches ${given}, so a shutdown waits for no handler. Check "handlers" against the package's decorator.`,
      );
    }
    for (const { provider, key } of methods) {
      const name = `${provider.name}.${tokenName(key)}`;
      this.entrance.providers.add(provider);
      observeMethod(provider, key, (call) => this.count(name, call, provider));
    }
  }

  open(): Promise<void> {
    this.isClosed = false;
    return (this.opening = this.call('open'));
  }

  /** The handlers are waited for whatever becomes of `close`. */
  async drain({ signal }: DrainLimit): Promise<void> {
    this.isClosed = true;
    const closed = this.opening
      ? this.opening.catch(ignore).then(() => this.call('close'))
      : this.call('close');
    try {
      await wait(closed, { signal });
    } finally {
      await this.entrance.runs.finish(signal);
    }
  }

  /** Counting gives a new promise, so that a rejection stays unhandled. A special one is handed on as it is. */
  private count(name: string, call: () => unknown, provider: AppProvider): unknown {
    let result: unknown;
    const counted = this.entrance.count(name, () => (result = call()), provider);
    const isSpecial =
      types.isPromise(result) &&
      (Object.keys(result).length > 0 || result.constructor.name !== 'Promise');
    if (!isSpecial) return counted;
    (counted as Promise<unknown>).catch(ignore);
    return result;
  }

  private async call(action: 'open' | 'close'): Promise<void> {
    const { instance } = this.packageProvider;
    const given = this.declaration[action];
    await (typeof given === 'function'
      ? given(instance)
      : this.container.movedHooks.call(instance, this.hooks[action], this.gate.run.processSignal));
  }

  /** `open` comes no earlier than Nest's hooks have set the package up. These cannot be waiting for a handler. */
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
