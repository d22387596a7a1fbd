import { types } from 'node:util';
import { ApplicationConfig, LazyModuleLoader, MetadataScanner, ModuleRef } from '@nestjs/core';
import { ApplicationLifetime } from '../../app/application-lifetime.js';
import { isObject, prototypeOf } from '../../common/instance-inspection.js';
import type { Handler } from '../../common/intercept.js';
import { ignore } from '../../common/promises.js';
import { LifecycleProcessor } from '../../lifecycle/lifecycle-processor.js';
import { aroundInstantiation, modulesBeside } from '../../nest/first-provider.js';
import { decoratesInstances, identify, markOn } from '../../nest/instance-identity.js';
import { containerOf, type NestModule, type Wrapper } from '../../nest/nest-internals.js';
import { nameForUser } from '../../nest/own-modules.js';
import { AppWatch } from './app-watch.js';
import { wrapClass, wrapObjectLiteral } from './method-wrappers.js';
import { Scope, scopes } from './scope.js';
import { WatchedProvider } from './watched-provider.js';

// Finds the instances of the audited apps, in every scope, and tells which provider a call is for.

const UNWATCHED_PROTOTYPES = new Set<unknown>(
  [
    ModuleRef,
    ApplicationConfig,
    LazyModuleLoader,
    MetadataScanner,
    LifecycleProcessor,
    ApplicationLifetime,
  ].map(({ prototype }): unknown => prototype),
);

/** By Nest's container. `undefined` means that the app is not audited. */
const apps = new WeakMap<object, AppInstances | undefined>();
/** A value may be a provider in several apps. The newest app comes first. */
const providersByInstance = new WeakMap<object, WatchedProvider[]>();
/** By prototype: the newest provider that is a proxy. A proxy may call a method on the object behind it, which is unknown. */
const proxiesByPrototype = new WeakMap<object, WeakRef<WatchedProvider>>();
let markerModule: unknown;
let hasDecoratedInstances = false;
/** Set while a constructor runs, since Nest hands out the instance only afterwards. */
let constructing: { readonly app: AppInstances; readonly wrapper: Wrapper } | undefined;

export function watchAppsThatImport(module: unknown): void {
  markerModule = module;
  aroundInstantiation(onInstantiation);
}

/** Begins now, if the app is not watched yet. The instances that Nest has already built are added. */
export function watchOf(host: NestModule): AppWatch {
  aroundInstantiation(onInstantiation);
  const app = apps.get(containerOf(host)) ?? new AppInstances();
  apps.set(containerOf(host), app);
  modulesBeside(host).forEach((module) => app.addModule(module));
  return app.watch;
}

/** For the instances whose factory was already running when the watch began. */
export function watchBuiltInstances(host: NestModule): void {
  const app = apps.get(containerOf(host));
  modulesBeside(host).forEach((module) => app?.addInstancesOf(module));
}

export function stopWatching(host: NestModule): void {
  apps.get(containerOf(host))?.watch.switchOff();
  apps.set(containerOf(host), undefined);
}

export function providerOf(instance: unknown, watch: AppWatch): WatchedProvider | undefined {
  return providersOf(instance)?.find((provider) => provider.watch === watch);
}

function providersOf(instance: unknown): WatchedProvider[] | undefined {
  if (!isObject(instance)) return undefined;
  const known = providersByInstance.get(instance);
  if (known || !hasDecoratedInstances) return known;
  // With Nest's `instanceDecorator`, the token hands out a proxy, and a method may get the object behind it.
  return types.isProxy(instance) ? undefined : providersByInstance.get(markOn(instance) as object);
}

function proxiesFor(receiver: unknown): WatchedProvider[] | undefined {
  if (!isObject(receiver) || types.isProxy(receiver)) return undefined;
  const provider = proxiesByPrototype.get(prototypeOf(receiver) as object)?.deref();
  return provider && [provider];
}

function onInstantiation(wrapper: Wrapper, instantiate: () => Promise<unknown>): Promise<unknown> {
  const host = wrapper.host as NestModule;
  if (!apps.has(containerOf(host))) {
    const isMarked = modulesBeside(host).some(({ metatype }) => metatype === markerModule);
    if (isMarked) watchOf(host);
    else apps.set(containerOf(host), undefined);
  }
  const app = apps.get(containerOf(host));
  app?.addModule(host);
  if (!app || !isWatched(wrapper)) return instantiate();

  const outer = constructing;
  constructing = wrapper.inject ? undefined : { app, wrapper };
  try {
    const built = app.watch.early ? scopes.run(originOf(wrapper), instantiate) : instantiate();
    // Nest awaits this promise, and so handles its error.
    built.then((instance) => app.addInstance(wrapper, instance), ignore);
    return built;
  } finally {
    constructing = outer;
  }
}

function originOf(wrapper: Wrapper): Scope {
  const scope = new Scope(scopes.getStore());
  scope.origin = wrapper;
  scope.end();
  return scope;
}

/** Calls on an instance that is no provider of an audited app pass straight through. */
function onCall(receiver: unknown, key: string, method: Handler, call: () => unknown): unknown {
  const isUnderConstruction =
    constructing !== undefined &&
    isObject(receiver) &&
    prototypeOf(receiver) === constructing.wrapper.metatype?.prototype;
  if (isUnderConstruction) constructing?.app.addInstance(constructing.wrapper, receiver);
  const providers = providersOf(receiver) ?? proxiesFor(receiver);
  const provider = providers?.find(({ watch }) => watch.isOpen) ?? providers?.[0];
  if (!provider) return call();
  return provider.watch.observe(provider.methodFor(key, method), call, isUnderConstruction);
}

/** Providers and controllers, without Nest's own and the library's. */
function isWatched(wrapper: Wrapper): boolean {
  const { injectables, middlewares } = wrapper.host as NestModule;
  const isEnhancer = [injectables, middlewares].some((list) => list.get(wrapper.token) === wrapper);
  return !isEnhancer && !wrapper.isAlias && nameForUser(wrapper) !== undefined;
}

/** Each module has a `ModuleRef`, and a factory may hand out a service of the library's under another token. */
function isOfNestOrLibrary(instance: object): boolean {
  for (let owner = prototypeOf(instance); owner; owner = prototypeOf(owner)) {
    if (UNWATCHED_PROTOTYPES.has(owner)) return true;
  }
  return false;
}

class AppInstances {
  readonly watch = new AppWatch();
  private readonly modules = new WeakSet<NestModule>();
  private readonly prototypes = new WeakSet<object>();
  private readonly providers = new WeakMap<Wrapper, WatchedProvider>();

  addModule(module: NestModule): void {
    if (this.modules.has(module)) return;
    this.modules.add(module);
    hasDecoratedInstances ||= decoratesInstances(module);
    this.addInstancesOf(module);
  }

  /** Until Nest has built a class, its wrapper holds an empty object of that class. So this also wraps the classes. */
  addInstancesOf({ providers, controllers }: NestModule): void {
    for (const wrapper of [...providers.values(), ...controllers.values()].filter(isWatched)) {
      const transients = wrapper.isTransient ? wrapper.getStaticTransientInstances() : [];
      for (const host of [wrapper, ...transients]) this.addInstance(wrapper, host?.instance);
    }
  }

  addInstance(wrapper: Wrapper, instance: unknown): void {
    if (typeof instance !== 'object' || instance === null || types.isPromise(instance)) return;
    if (providerOf(instance, this.watch) || isOfNestOrLibrary(instance)) return;
    const provider =
      this.providers.get(wrapper) ?? new WatchedProvider(this.watch, wrapper, instance);
    this.providers.set(wrapper, provider);
    const others = providersOf(instance)?.filter(({ watch }) => watch.isOpen) ?? [];
    for (const key of [instance, identify(wrapper.host as NestModule, instance) as object]) {
      providersByInstance.set(key, [provider, ...others]);
    }

    wrapObjectLiteral(instance, onCall);
    const prototype = prototypeOf(instance);
    if (prototype && types.isProxy(instance)) {
      proxiesByPrototype.set(prototype, new WeakRef(provider));
    }
    if (!prototype || this.prototypes.has(prototype)) return;
    this.prototypes.add(prototype);
    wrapClass(prototype, onCall);
  }
}
