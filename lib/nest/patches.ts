import { OrderedLifecycleError } from '../common/errors.js';
import { type Around, intercept } from '../common/intercept.js';
import { logger } from '../common/logger.js';

interface NestPatch {
  /** The class that has the method. */
  readonly of: string;
  /** What an app loses if a version of Nest lacks the method. */
  readonly loses: string;
}

const CONTEXT = 'NestApplicationContext';

/** Every method of Nest's core that the library replaces, by its name. */
const PATCHES = {
  callInitHook: {
    of: CONTEXT,
    loses: 'a slow onModuleInit is not named, and queues and jobs may not be held back or drained',
  },
  callBootstrapHook: {
    of: CONTEXT,
    loses: 'all phases start in one go, among the onApplicationBootstrap hooks',
  },
  callDestroyHook: { of: CONTEXT, loses: 'onModuleDestroy comes before the drain and all stops' },
  callBeforeShutdownHook: {
    of: CONTEXT,
    loses: 'the phases below 0 may stop before a beforeApplicationShutdown',
  },
  callShutdownHook: { of: CONTEXT, loses: 'a slow onApplicationShutdown is not named' },
  close: {
    of: CONTEXT,
    loses: 'the phases that stop before onModuleDestroy get no processSignal from close()',
  },
  listenToShutdownSignals: {
    of: CONTEXT,
    loses: 'a second Ctrl-C does not end the waiting, and the first stops get no processSignal',
  },
  selectContextModule: {
    of: CONTEXT,
    loses: 'microservices are not drained, nor are requests whose client has left',
  },
  registerRouter: {
    of: 'NestApplication',
    loses: 'a request whose client has left is waited for only 1 s',
  },
  create: {
    of: 'RouterExecutionContext',
    loses: 'a request whose client has left is waited for only 1 s',
  },
  intercept: {
    of: 'InterceptorsConsumer',
    loses: 'a handler that goes on after its answer is not waited for',
  },
  createInstances: {
    of: 'InstanceLoader',
    loses: 'members, construction rules and components in lazily loaded modules are not seen',
  },
  addProvider: { of: 'NestContainer', loses: 'withInstantiationOrder() cannot order a class' },
  addInjectable: { of: 'NestContainer', loses: 'withInstantiationOrder() cannot order a class' },
  insertEnhancerMetadataCache: {
    of: 'GraphInspector',
    loses: 'withInstantiationOrder() cannot order a class',
  },
  instantiateClass: {
    of: 'Injector',
    loses:
      'the timeline has no construction, provideEntrance() misses a handler that a constructor binds, and the audit misses request-scoped providers',
  },
  dispose: { of: CONTEXT, loses: 'a server or transport that does not close is not named' },
  lookupComponentInParentModules: {
    of: 'Injector',
    loses: 'the error about a missing collection has no hint at forRoot()',
  },
  createContext: { of: 'ContextCreator', loses: 'global guards and the like cannot be ordered' },
  getGlobalMetadata: {
    of: 'ContextCreator',
    loses: 'global guards and the like cannot be ordered',
  },
  getNonAliasProviders: { of: 'Module', loses: 'thousands of collections may overflow the stack' },
} satisfies Record<string, NestPatch>;

export type PatchName = keyof typeof PATCHES;

const missing = new Set<PatchName>();

/** Like `intercept()`. If this version of Nest lacks the method, it notes that and changes nothing. */
export function patch<
  Target extends Record<Name, (...args: never[]) => unknown>,
  Name extends PatchName,
>(target: Target | undefined, name: Name, around: Around<Target, Name>): (() => void) | undefined {
  return isPatchable(target, name) ? intercept(target, name, around) : undefined;
}

/** If this version of Nest lacks the method, it notes that. */
export function isPatchable<Target extends Record<Name, unknown>, Name extends PatchName>(
  target: Target | undefined,
  name: Name,
): target is Target {
  if (typeof target?.[name] === 'function') return true;
  missing.add(name);
  return false;
}

/** For a feature that cannot work without these patches. */
export function requirePatches(feature: string, ...names: PatchName[]): void {
  const lacking = names.filter((name) => missing.has(name));
  if (lacking.length === 0) return;
  throw new OrderedLifecycleError(
    'UNSUPPORTED_NEST',
    `${feature} needs ${lacking.map(internalOf).join(' and ')}, which this version of @nestjs/core lacks. Update nestjs-ordered-lifecycle, or use an older Nest.`,
  );
}

/** Tells one app, once, what it loses. */
export class PatchReport {
  private readonly reported = new Set<PatchName>();

  /** `bypassed` is a method that Nest has, and has not called. */
  warn(bypassed?: PatchName): void {
    const names = [...new Set(bypassed ? [...missing, bypassed] : missing)].filter(
      (name) => !this.reported.has(name),
    );
    if (names.length === 0) return;
    names.forEach((name) => this.reported.add(name));
    const losses = names.map((name) => `${internalOf(name)}, so ${PATCHES[name].loses}`);
    logger.warn(
      `This version of @nestjs/core lacks ${losses.join('. It lacks ')}. Update nestjs-ordered-lifecycle.`,
    );
  }
}

function internalOf(name: PatchName): string {
  return `${PATCHES[name].of}#${name}()`;
}
