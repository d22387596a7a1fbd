import {
  APP_FILTER,
  APP_GUARD,
  APP_INTERCEPTOR,
  APP_PIPE,
  type ApplicationConfig,
  ExternalContextCreator,
  type NestContainer,
} from '@nestjs/core';
import { prototypeOf } from '../common/instance-inspection.js';
import type { ServingContext } from './app-contexts.js';
import type { AppProvider } from './app-provider.js';
import { containerOf, type NestModule, type Wrapper } from './nest-internals.js';
import { patch, requirePatches } from './patches.js';

// Nest calls guards, interceptors, pipes and filters "enhancers". For each kind, it keeps the global
// ones in two lists: the singletons, with those of `useGlobalGuards()` at the end, and the
// request-scoped or transient ones. A `ContextCreator` joins the two lists for each handler: once
// for a static handler, and at each request for a request-scoped one. HTTP, microservices, gateways
// and GraphQL all do that, so we sort the joined list, and leave Nest's own lists as they are.

/** For each kind, the word in the names of its getters, and the key of its metadata. */
const KINDS = {
  [APP_GUARD]: { plural: 'Guards', metadataKey: '__guards__' },
  [APP_INTERCEPTOR]: { plural: 'Interceptors', metadataKey: '__interceptors__' },
  [APP_PIPE]: { plural: 'Pipes', metadataKey: '__pipes__' },
  [APP_FILTER]: { plural: 'Filters', metadataKey: '__exceptionFilters__' },
} as const;

export type EnhancerToken = keyof typeof KINDS;

export const ENHANCER_TOKENS = Object.keys(KINDS) as EnhancerToken[];

export function isEnhancerToken(collection: string): collection is EnhancerToken {
  return Object.hasOwn(KINDS, collection);
}

export function useGlobalMethodOf(token: EnhancerToken): string {
  return `useGlobal${KINDS[token].plural}`;
}

/** True for the provider that Nest makes of `{ provide: APP_GUARD, ... }`, under a random token. */
export function isRegisteredAs(token: EnhancerToken, provider: AppProvider): boolean {
  return typeof provider.token === 'string' && provider.token.startsWith(`${token} (UUID`);
}

/** A "slot" is an index into the singletons followed by the scoped ones. */
export interface NestEnhancers {
  readonly singletons: readonly unknown[];
  readonly scoped: readonly Wrapper[];
}

export function readEnhancers(config: ApplicationConfig, token: EnhancerToken): NestEnhancers {
  const { plural } = KINDS[token];
  return {
    singletons: config[`getGlobal${plural}`](),
    scoped: config[`getGlobalRequest${plural}`](),
  };
}

export interface EnhancerSorter {
  /** Asked for each handler until the answer is true, since an app may add an enhancer at any time. */
  mayHaveOrder(config: ApplicationConfig, token: EnhancerToken): boolean;
  /**
   * Returns the place of each slot, where the lowest place runs first. `built` has the instances of
   * the scoped enhancers that Nest has built for this handler or request.
   */
  placesOf(
    config: ApplicationConfig,
    token: EnhancerToken,
    built: ReadonlyMap<Wrapper, unknown>,
  ): readonly number[];
}

type ContextId = Parameters<Wrapper['getInstanceByContextId']>[0];

/** The private part of Nest's base class for the creators of guards, interceptors, pipes and filters. */
interface ContextCreator {
  readonly container?: object;
  /** Missing for gateways, to which Nest 10 and 11 apply no global enhancers. */
  readonly config?: ApplicationConfig;
  createContext(instance: unknown, callback: unknown, metadataKey: string): unknown;
  getGlobalMetadata(contextId?: ContextId, inquirerId?: string): unknown[];
  getContextId(contextId: ContextId, wrapper: Wrapper): ContextId;
}

const sorters = new WeakMap<object, EnhancerSorter>();
const sortedCreators = new WeakSet<ContextCreator>();
let areCreatorsPatched = false;

/** Sorts the global enhancers of each handler that one app makes from now on. Other apps pass straight through. */
export function sortEnhancers(moduleOfApp: NestModule, sorter: EnhancerSorter): void {
  const container = containerOf(moduleOfApp);
  sorters.set(container, sorter);
  if (areCreatorsPatched) return;
  areCreatorsPatched = true;
  // Each subclass has a `getGlobalMetadata()` of its own, and some subclasses are in other packages.
  // The base class is the one place where we meet them all.
  patch(contextCreatorPrototype(container), 'createContext', (create, args, creator) => {
    const sorterOfApp = creator.container && sorters.get(creator.container);
    const token = ENHANCER_TOKENS.find((each) => KINDS[each].metadataKey === args[2]);
    if (sorterOfApp && token && !sortedCreators.has(creator)) {
      sortGlobalsOf(creator, token, sorterOfApp);
    }
    return create(...args);
  });
}

/** Nest does not export the class, but each `ExternalContextCreator` has an instance of a subclass. */
function contextCreatorPrototype(container: object): ContextCreator | undefined {
  const { guardsContextCreator } = ExternalContextCreator.fromContainer(
    container as NestContainer,
  ) as unknown as { guardsContextCreator?: object };
  let prototype = guardsContextCreator ?? null;
  while (prototype && !Object.hasOwn(prototype, 'createContext')) {
    prototype = prototypeOf(prototype);
  }
  return (prototype ?? undefined) as ContextCreator | undefined;
}

/**
 * Sorts the global enhancers of one creator. It only permutes what Nest has returned, so no enhancer is
 * added or lost.
 */
function sortGlobalsOf(
  creator: ContextCreator,
  token: EnhancerToken,
  sorter: EnhancerSorter,
): void {
  const { config } = creator;
  if (!config || !sorter.mayHaveOrder(config, token)) return;
  sortedCreators.add(creator);
  patch(creator, 'getGlobalMetadata', (getGlobals, [contextId, inquirerId]) => {
    const globals = getGlobals(contextId, inquirerId);
    const { singletons, scoped } = readEnhancers(config, token);
    const slots = [...globals.keys()];
    const built = new Map<Wrapper, unknown>();

    if (contextId && globals.length > singletons.length) {
      // Nest 11 and 12 leave out a scoped filter that the request has not built.
      const hasAll = globals.length === singletons.length + scoped.length;
      scoped.forEach((wrapper, index) => {
        const { instance, isResolved } = wrapper.getInstanceByContextId(
          creator.getContextId(contextId, wrapper),
          inquirerId,
        );
        const slot = singletons.length + index;
        const position = hasAll ? slot : globals.indexOf(instance, singletons.length);
        if (position < 0) return;
        slots[position] = slot;
        if (isResolved && instance === globals[position]) built.set(wrapper, instance);
      });
    }

    const places = sorter.placesOf(config, token, built);
    // Nest tries the last filter of the list first.
    const direction = token === APP_FILTER ? -1 : 1;
    return [...globals.keys()]
      .sort((a, b) => direction * (places[slots[a]] - places[slots[b]]))
      .map((position) => globals[position]);
  });
  requirePatches(`@CollectionOrder(${token})`, 'getGlobalMetadata');
}

/** A microservice of a hybrid app has a config of its own, unless it is connected with `inheritAppConfig`. */
export function configOf(context: ServingContext): ApplicationConfig | undefined {
  const { applicationConfig, config } = context as ServingContext &
    Partial<Record<'applicationConfig' | 'config', ApplicationConfig>>;
  return applicationConfig ?? config;
}
