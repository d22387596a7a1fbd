import { NestApplicationContext } from '@nestjs/core';
import { type Hook, HOOKS } from './hooks.js';
import { containerOf, type NestModule } from './nest-internals.js';
import { patch } from './patches.js';

/** The protected method in which Nest calls one hook of all providers. */
export const CALLERS = {
  onModuleInit: 'callInitHook',
  onApplicationBootstrap: 'callBootstrapHook',
  onModuleDestroy: 'callDestroyHook',
  beforeApplicationShutdown: 'callBeforeShutdownHook',
  onApplicationShutdown: 'callShutdownHook',
} as const;

/** An HTTP app, a microservice, a standalone context or a testing module, with its protected part. */
export interface AppContext extends Record<
  (typeof CALLERS)[Hook],
  (signal?: string) => Promise<void>
> {
  readonly container: object;
  readonly appOptions?: { readonly forceCloseConnections?: boolean };
  initializationPromise?: unknown;
  close(signal?: string): Promise<void>;
  /** Closes its servers and transports, between the last two hooks. */
  dispose(): Promise<void>;
  listenToShutdownSignals(signals: string[]): void;
  selectContextModule(): void;
}

/** An HTTP app or a microservice. */
export interface ServingContext extends AppContext {
  listen(...args: unknown[]): Promise<unknown>;
}

/** One pass of Nest over all providers, for one hook. */
export interface HookPass {
  readonly hook: Hook;
  /** Missing where no patch has enclosed the pass. */
  readonly context?: AppContext;
  /** What Nest gives the hook, or else what `close()` was given. */
  readonly signal: string | undefined;
  readonly callHooks: () => Promise<void>;
}

export interface ContextListener {
  /** Called near the end of the constructor. */
  onCreated(context: ServingContext): void;
  aroundListenToSignals(signals: readonly string[], listen: () => void): void;
  aroundClose(context: AppContext, close: () => Promise<void>): Promise<void>;
  aroundHooks(round: HookPass): Promise<void>;
}

const listeners = new WeakMap<object, ContextListener>();
const closeSignals = new WeakMap<AppContext, string | undefined>();
let isIntercepted = false;

export function isMicroservice(context: AppContext): boolean {
  return 'setIsTerminated' in context;
}

/** Does what Nest does for a signal. A microservice's own `close()` closes its server first, and drops the signal. */
export function closeContext(context: AppContext, signal?: string): Promise<void> {
  return NestApplicationContext.prototype.close.call(context, signal);
}

/**
 * Keeps `close()` of a standalone context from waiting for its boot, and on Nest 10 and 11 from
 * throwing the boot's error.
 */
export function forgetBoot(context: AppContext): void {
  context.initializationPromise = undefined;
}

/**
 * Tells the listener what the contexts of one app do. A lifecycle hook of our own would learn too
 * little: not that another hook has thrown, not who is closing the app, and in `onModuleDestroy` not
 * for which signal. A provider cannot reach its context either, so we patch the prototype. Apps that
 * have no listener pass straight through.
 */
export function listenToContexts(moduleOfApp: NestModule, listener: ContextListener): void {
  listeners.set(containerOf(moduleOfApp), listener);
  if (!isIntercepted) interceptContexts(NestApplicationContext.prototype as unknown as AppContext);
  isIntercepted = true;
}

function interceptContexts(prototype: AppContext): void {
  for (const hook of HOOKS) {
    patch(prototype, CALLERS[hook], (original, args, context) => {
      const callHooks = (): Promise<void> => original(...args);
      const signal = args[0] ?? closeSignals.get(context);
      const listener = listeners.get(context.container);
      return listener ? listener.aroundHooks({ hook, context, signal, callHooks }) : callHooks();
    });
  }
  patch(prototype, 'close', (close, args, context) => {
    closeSignals.set(context, args[0]);
    const listener = listeners.get(context.container);
    return listener ? listener.aroundClose(context, () => close(...args)) : close(...args);
  });
  patch(prototype, 'listenToShutdownSignals', (listen, args, { container }) => {
    const listener = listeners.get(container);
    return listener
      ? listener.aroundListenToSignals(args[0], () => listen(...args))
      : listen(...args);
  });
  patch(prototype, 'selectContextModule', (select, args, context) => {
    select(...args);
    if ('listen' in context) listeners.get(context.container)?.onCreated(context as ServingContext);
  });
}
