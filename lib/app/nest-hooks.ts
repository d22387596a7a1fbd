import type {
  BeforeApplicationShutdown,
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleInit,
} from '@nestjs/common';
import { intercept } from '../common/intercept.js';
import { guardOutput, letUrgentLinesLeave } from '../common/logger.js';
import { Deferred } from '../common/promises.js';
import { afterMicrotasks } from '../common/timers.js';
import { wait } from '../common/wait.js';
import {
  type AppContext,
  CALLERS,
  type ContextListener,
  type HookPass,
  isMicroservice,
  type ServingContext,
} from '../nest/app-contexts.js';
import { inBatchesOfNest } from '../nest/hook-order.js';
import { type Hook, type HookOwner, isBootHook } from '../nest/hooks.js';
import { PatchReport } from '../nest/patches.js';
import type { ShutdownRequest } from './app-state.js';
import type { App } from './app.js';
import { watchForForeignExit } from './foreign-exit.js';
import { watchDisposal, watchNextDisposal, watchPass } from './hook-watch.js';
import { listenAfterClose } from './mistakes.js';
import { pauseTimeline, resumeTimeline } from './timeline-recorder.js';

/*
 * The handshake between Nest's hooks and the library's boot and shutdown.
 *
 * Nest calls each hook of all providers in one "pass". The patches in nest/app-contexts.ts hand each
 * pass to `aroundHooks()`, which decides when Nest may go on with it. The boot and the shutdown each
 * run as one call of the processor, because a subclass may wrap `onRefresh()` and `onClose()`. So
 * the two sides take turns:
 *
 *   Nest's pass                  The library
 *   onModuleInit                 boot.initialize() lets the pass run
 *   onApplicationBootstrap       onRefresh() starts the phases below 0, lets the pass run,
 *                                and starts the other phases
 *   onModuleDestroy              onClose() begins, drains, and calls letNestCall('onModuleDestroy')
 *   beforeApplicationShutdown    onClose() goes on, calls letNestCall('beforeApplicationShutdown'),
 *                                and stops what is left
 *   onApplicationShutdown        the pass runs, and the app is closed
 *
 * If a version of Nest lacks a patched method, the hooks of this provider do the work of that pass.
 */

/** The two hooks that Nest calls in the middle of a shutdown. */
export type MiddleHook = 'onModuleDestroy' | 'beforeApplicationShutdown';

/** Where Nest and the shutdown wait for each other, for one hook. */
class Handover {
  /** The shutdown resolves this, to let Nest call the hooks. */
  readonly allowed = new Deferred();
  /** Nest's side resolves this, to let the shutdown go on. */
  readonly done = new Deferred();
}

/** One call of the processor's `onClose()` on Nest's behalf. */
interface CloseCall {
  readonly handovers: Record<MiddleHook, Handover>;
  ended?: Promise<void>;
  /** Set once Nest has called every `onModuleDestroy` and `beforeApplicationShutdown`. */
  hasPassedMiddleHooks?: boolean;
  /** The `onApplicationShutdown` hooks that the library has called early, each with its result. */
  readonly calledAhead: Map<HookOwner['instance'], Promise<unknown>>;
  /** What an overriding `onClose()` has thrown, until Nest has been told. */
  failure?: { readonly error: unknown };
}

export class NestHooks
  implements
    ContextListener,
    OnModuleInit,
    OnApplicationBootstrap,
    BeforeApplicationShutdown,
    OnApplicationShutdown
{
  private readonly patches = new PatchReport();
  private readonly passesUnderWay = new Set<HookPass>();
  private readonly microservicesClosingAlone = new WeakSet<object>();
  private readonly closedContexts = new WeakSet<object>();
  private mainContext?: AppContext;
  private hasHttpApp = false;
  private bootstrapPass?: () => Promise<void>;
  private closeCall?: CloseCall;
  private hasBegunClose = false;
  private endExitWatch?: () => void;
  private onNextPass?: () => void;

  constructor(readonly app: App) {}

  /** The context whose `close()` ends the app. An app that Nest has not finished building has none. */
  get context(): AppContext | undefined {
    return this.mainContext;
  }

  /** Whether Nest will call its hooks between the stops of the current shutdown. */
  get takesTurns(): boolean {
    return this.closeCall !== undefined;
  }

  // Nest's side

  onCreated(context: ServingContext): void {
    const { explorer, wiring, integrations, http, observers, afterListen } = this.app;
    explorer.markBuilt();
    wiring.enhancers.watch(context);
    integrations.onCreated(context);
    observers.forEach((observer) => observer.onServingContext?.(context));
    intercept(context, 'listen', (listen, args) => {
      const listening = this.refuseListen(context) ?? listen(...args);
      // In a hybrid app, only the HTTP port counts.
      return context === this.mainContext ? afterListen.startAfter(listening, context) : listening;
    });
    if (!isMicroservice(context) || !this.hasHttpApp) this.mainContext = context;
    if (isMicroservice(context)) return;
    this.hasHttpApp = true;
    http.watchRoutes(context);
  }

  aroundListenToSignals(signals: readonly string[], listen: () => void): void {
    const { audit } = this.app;
    const { owner } = this.app.state;
    if (owner) return owner.listenTo(signals);
    if (audit) audit.aroundListenToSignals(signals, listen);
    else listen();
    this.app.signals.watchBesideNest(signals);
  }

  aroundClose(context: AppContext, close: () => Promise<void>): Promise<void> {
    this.app.queue.noteClose();
    return context === this.mainContext ? this.app.closer.closeOnce(close) : close();
  }

  async aroundHooks(pass: HookPass): Promise<void> {
    const { explorer, wiring, isSwitchedOff } = this.app;
    explorer.markBuilt();
    this.onNextPass?.();
    this.mainContext ??= pass.context;
    this.patches.warn();
    this.passesUnderWay.add(pass);
    const endGuard = isBootHook(pass.hook) ? undefined : guardOutput();
    // With a mock in the processor's place, nothing but Nest would call a moved hook.
    const callHooks = isSwitchedOff
      ? pass.callHooks
      : (): Promise<void> => wiring.container.movedHooks.hideDuring(pass.hook, pass.callHooks);
    try {
      await this.dispatch({ ...pass, callHooks });
    } finally {
      this.passesUnderWay.delete(pass);
      endGuard?.();
    }
  }

  /**
   * A microservice's `close()` closes its transport before it calls any hook, so the shutdown has to
   * begin ahead of it. In a hybrid app it ends only that microservice, and in a boot Nest delays it.
   */
  async aroundMicroserviceClose(close: () => Promise<void>): Promise<void> {
    const { state, operations } = this.app;
    const isLeftToNest =
      operations.isStopping || this.hasHttpApp || state.stage === 'booting' || state.isClosing;
    if (isLeftToNest) return close();
    await this.runShutdownUpTo('onModuleDestroy');
    const transportClosed = new Deferred();
    const closed = close().finally(() => this.finishShutdown());
    this.onNextPass = transportClosed.resolve;
    await watchDisposal(this.app, () => Promise.race([closed, transportClosed.promise]));
    await closed;
  }

  onModuleInit(): Promise<void> | void {
    return this.standInForPatch('onModuleInit');
  }

  onApplicationBootstrap(): Promise<void> | void {
    return this.standInForPatch('onApplicationBootstrap');
  }

  beforeApplicationShutdown(signal?: string): Promise<void> | void {
    return this.standInForPatch('beforeApplicationShutdown', signal);
  }

  /** Throws what an overriding `onClose()` has thrown, so that Nest deals with it as with any hook's error. */
  async onApplicationShutdown(signal?: string): Promise<void> {
    await this.standInForPatch('onApplicationShutdown', signal);
    const failure = this.closeCall?.failure;
    if (this.closeCall) this.closeCall.failure = undefined;
    if (failure) throw failure.error;
  }

  // The library's side

  /** Gives nothing if someone has called `onRefresh()` by hand, and so no pass is waiting. */
  takeBootstrapPass(): (() => Promise<void>) | undefined {
    const { bootstrapPass } = this;
    this.bootstrapPass = undefined;
    return bootstrapPass;
  }

  /** Lets Nest call one hook of all providers. Past the deadline, it waits only for hooks that end at once. */
  async letNestCall(hook: MiddleHook, onSlow: () => void): Promise<void> {
    const handover = this.closeCall?.handovers[hook];
    if (!handover) return;
    const { queue, state } = this.app;
    await queue.stepAside(async () => {
      handover.allowed.resolve();
      const { signal } = state.deadline;
      const isDone = await wait(handover.done.promise, { signal, unref: true, onSlow });
      if (!isDone) await Promise.race([handover.done.promise, afterMicrotasks()]);
    });
  }

  /** Calls the `onApplicationShutdown` of providers that need a component, before that stops. Nest then skips them. */
  async callLastHooksAhead(owners: readonly HookOwner[]): Promise<void> {
    const { closeCall, app } = this;
    const { queue, state, wiring } = app;
    const { signal } = state.deadline;
    if (!closeCall?.hasPassedMiddleHooks || owners.length === 0) return;
    const hook = 'onApplicationShutdown';
    const call = ({ instance }: HookOwner): Promise<unknown> => {
      const result =
        closeCall.calledAhead.get(instance) ??
        new Promise((resolve) => resolve(instance[hook](state.processSignal)));
      closeCall.calledAhead.set(instance, result);
      return result;
    };
    const callHooks = async (): Promise<void> => {
      for (const batch of inBatchesOfNest(wiring.container, hook, owners)) {
        if (!signal.aborted) await Promise.allSettled(batch.map(call));
      }
    };
    const pass = { hook, signal: state.processSignal, callHooks } as const;
    await queue.stepAside(() => wait(watchPass(app, pass, owners), { signal }));
  }

  /** From now on, the shutdown waits for no hook. */
  skipRemainingHooks(): void {
    Object.values(this.closeCall?.handovers ?? {}).forEach(({ done }) => done.resolve());
  }

  /** The first moment of a shutdown that closes the app. */
  beginClose(request: ShutdownRequest): void {
    const { shutdown, state, signals, components } = this.app;
    shutdown.begin(request);
    if (this.hasBegunClose) return;
    this.hasBegunClose = true;
    this.endExitWatch = watchForForeignExit();
    if (this.mainContext) this.closedContexts.add(this.mainContext);
    resumeTimeline(this.app);
    // An app that never booted has yet to learn which hooks are moved.
    if (state.stage === 'created') components.graphForStop();
    signals.watchForSecondInterrupt(request.signal);
    // The stops are made at the deadline, also while Nest hangs in hooks that come before them.
    state.deadline.signal.addEventListener('abort', () => void this.callOnClose());
  }

  /** If the process is ending, an error would end it in the middle of its shutdown. So `listen()` then never settles. */
  private refuseListen(context: ServingContext): Promise<never> | undefined {
    const { state, signals, boot, afterListen } = this.app;
    const isClosed = this.closedContexts.has(context);
    if (isClosed && signals.received && state.stage !== 'closed') state.abandonBoot();
    if (state.isBootAbandoned && (state.owner || state.stage !== 'closed')) {
      return boot.haltIfAbandoned();
    }
    return isClosed ? Promise.reject(listenAfterClose()) : afterListen.repeatFailure();
  }

  // The passes

  private dispatch(pass: HookPass): Promise<void> {
    const { hook } = pass;
    if (hook === 'onModuleInit') return this.aroundInitPass(pass);
    if (this.isMicroserviceClosingAlone(pass)) return pass.callHooks();
    if (hook === 'onApplicationShutdown') return this.aroundLastPass(pass);
    if (this.app.isSwitchedOff) return pass.callHooks();
    if (hook === 'onApplicationBootstrap') return this.aroundBootstrapPass(pass);
    return this.aroundMiddlePass(hook, pass);
  }

  private aroundInitPass(pass: HookPass): Promise<void> {
    const { app } = this;
    if (app.boot.isForFurtherApp) {
      this.closeCall = undefined;
      this.hasBegunClose = false;
    }
    return app.boot.initialize(() => {
      app.wiring.container.noteFirstHook();
      return watchPass(app, pass);
    });
  }

  private async aroundBootstrapPass(pass: HookPass): Promise<void> {
    const { app } = this;
    let called: Promise<void> | undefined;
    const callOnce = (): Promise<void> => (called ??= watchPass(app, pass));
    await app.boot.bootstrap(async () => {
      this.bootstrapPass = callOnce;
      try {
        await app.processor.onRefresh();
      } finally {
        this.bootstrapPass = undefined;
      }
    });
    // Nest repeats the pass, or an overriding `onRefresh()` has left the hooks out.
    await callOnce();
    await app.boot.haltIfAbandoned();
  }

  /**
   * Runs the shutdown up to this hook, lets Nest call the hook, and goes on. A repeated call changes
   * nothing.
   */
  private async aroundMiddlePass(hook: MiddleHook, pass: HookPass): Promise<void> {
    await this.runShutdownUpTo(hook, pass.signal);
    try {
      await watchPass(this.app, pass);
    } catch (error) {
      // Nest 10 and 11 call no further hook.
      await this.finishShutdown();
      await this.prepareForExit();
      throw error;
    }
    if (hook === 'onModuleDestroy') return this.closeCall?.handovers[hook].done.resolve();
    if (this.closeCall) this.closeCall.hasPassedMiddleHooks = true;
    await this.finishShutdown();
    if (pass.context) watchNextDisposal(this.app, pass.context);
  }

  /** All components have stopped by now, so the deadline only makes the log name a slow hook. */
  private async aroundLastPass(pass: HookPass): Promise<void> {
    const { state, gate, operations, signals, observers } = this.app;
    if (!this.hasBegunClose) return pass.callHooks().finally(() => signals.stop());
    state.deadline.startTimer();
    // Nest gets the result of a hook that was called ahead, and so deals with its error as with any other.
    const restorers = Array.from(this.closeCall?.calledAhead ?? [], ([instance, result]) =>
      intercept(instance, 'onApplicationShutdown', () => result),
    );
    this.closeCall?.calledAhead.clear();
    observers.forEach((observer) => observer.onLastHooks?.());
    try {
      await watchPass(this.app, pass);
    } finally {
      restorers.forEach((restore) => restore());
      if (!gate.workInFlight.isIdle) await operations.finishWorkInFlight();
      state.enter('closed');
      state.deadline.clearTimer();
      await this.prepareForExit();
    }
  }

  /** Runs the shutdown up to the place of a hook. An overriding `onClose()` may never get there. */
  async runShutdownUpTo(hook: MiddleHook, signal?: string): Promise<void> {
    const { settings, signals, afterListen } = this.app;
    this.beginClose({ cause: 'close', signal: signal ?? signals.causeOfClose });
    if (hook === 'onModuleDestroy' && settings.stopOn === 'beforeApplicationShutdown') {
      return afterListen.stop();
    }
    const { ended, handovers } = this.callOnClose();
    if (hook === 'beforeApplicationShutdown') handovers.onModuleDestroy.done.resolve();
    await Promise.race([ended, handovers[hook].allowed.promise]);
  }

  /** Calls the processor's `onClose()`, once. That leads to `Shutdown#run()`. */
  private callOnClose(): CloseCall {
    if (this.closeCall) return this.closeCall;
    const { state, processor, gate } = this.app;
    const call: CloseCall = (this.closeCall = {
      handovers: { onModuleDestroy: new Handover(), beforeApplicationShutdown: new Handover() },
      calledAhead: new Map(),
    });
    const onClose = async (): Promise<void> => processor.onClose(state.processSignal);
    call.ended = onClose().catch((error: unknown) => {
      call.failure = { error };
      state.reportError(error, 'hook');
      gate.record.noteFailure("the processor's onClose() threw");
    });
    return call;
  }

  /** Runs all that is left of the shutdown, and waits for no more hooks. */
  private async finishShutdown(): Promise<void> {
    const { state, events } = this.app;
    const { ended } = this.callOnClose();
    this.skipRemainingHooks();
    await ended;
    state.deadline.clearTimer();
    if (state.stage === 'stopped' || state.stage === 'closed') return;
    state.stopTakingWork();
    state.enter('stopped');
    events.complete();
  }

  /** Nest is about to raise the signal again, which ends the process. */
  private async prepareForExit(): Promise<void> {
    const { signals, gate, observers } = this.app;
    this.endExitWatch?.();
    gate.record.reportLateCalls();
    observers.forEach((observer) => observer.onShutdownEnd?.());
    pauseTimeline(this.app);
    if (signals.receivedByNest) await letUrgentLinesLeave();
    signals.stop();
  }

  private standInForPatch(hook: Hook, signal?: string): Promise<void> | void {
    if ([...this.passesUnderWay].some((pass) => pass.hook === hook)) return;
    this.patches.warn(CALLERS[hook]);
    return this.aroundHooks({ hook, signal, callHooks: () => Promise.resolve() });
  }

  /** Closing one microservice of a hybrid app calls all hooks, also where the app itself goes on. */
  private isMicroserviceClosingAlone({ hook, context }: HookPass): boolean {
    if (!context) return false;
    const { http, signals, operations } = this.app;
    if (hook === 'onModuleDestroy' && this.hasHttpApp && isMicroservice(context)) {
      const appGoesOn = http.hasPort && !signals.receivedByNest;
      if (appGoesOn || operations.isStopping) this.microservicesClosingAlone.add(context);
    }
    return this.microservicesClosingAlone.has(context);
  }
}
