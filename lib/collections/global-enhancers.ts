import type { ApplicationConfig } from '@nestjs/core';
import { OrderedLifecycleError } from '../common/errors.js';
import { classOf, hasMethod } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';
import { label, printable, tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { ServingContext } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import {
  configOf,
  ENHANCER_TOKENS,
  type EnhancerToken,
  readEnhancers,
  sortEnhancers,
  useGlobalMethodOf,
} from '../nest/enhancer-lists.js';
import { requirePatches } from '../nest/patches.js';
import { type CollectionPlan, planCollection } from './collection-plan.js';
import { isKnownCollection } from './collection-providers.js';
import { EnhancerList } from './enhancer-list.js';
import { classOfProvider, membershipIn, type Sortable } from './member.js';
import { type Membership, MEMBERSHIP, PROVIDE_COLLECTION_MEMBER } from './membership.js';
import type { Ranking } from './ranking.js';

/** What may be wrong with the declared order of one kind of global enhancer. */
export interface EnhancerFindings {
  readonly token: EnhancerToken;
  /** One sentence for each class or token that has an order and does not run for the whole app. */
  readonly idleOrders: readonly string[];
  readonly rankings: readonly Ranking[];
}

type Lists = Map<EnhancerToken, EnhancerList>;

/** Makes requests run the global guards, interceptors, pipes and filters in their declared order. */
export class GlobalEnhancers {
  private readonly lists = new Map<ApplicationConfig, Lists>();
  /** The lists with which Nest has made handlers. */
  private readonly served = new Map<ApplicationConfig, Lists>();
  private readonly reported = new Set<EnhancerToken>();
  /** Set by `check()`. Until then, the app may still add enhancers. */
  private report?: (findings: EnhancerFindings) => void;
  private isListening = false;

  constructor(
    private readonly container: AppContainer,
    private readonly config: ApplicationConfig,
  ) {
    this.addConfig(config);
  }

  /** Takes the HTTP app or a microservice, before Nest makes its handlers. */
  watch(context: ServingContext): void {
    const config = configOf(context) ?? this.config;
    this.addConfig(config);
    this.sort();
    intercept(context, 'listen', async (listen, args) => {
      this.isListening = true;
      if (Reflect.get(context, 'isInitialized')) this.assertNoneAddedLate(config);
      if (this.report) this.assertAllRun();
      return listen(...args);
    });
  }

  /**
   * Call this once the app has added its own enhancers. Throws for an unregistered class if the app
   * listens. `report` gets the findings for each kind. If a request-scoped factory makes an enhancer,
   * its class is not known at boot, so that kind is reported at the first request.
   */
  check(report: (findings: EnhancerFindings) => void): void {
    this.sort();
    this.report = report;
    if (this.isListening) this.assertAllRun();
    this.tokens.forEach((token) => this.reportOnce(token));
  }

  /** Nest takes global enhancers only from the modules of the boot, so an order in a lazy module comes too late. */
  findUnappliedOrders(lazyProviders: readonly AppProvider[]): Declarer[] {
    return ENHANCER_TOKENS.filter(isKnownCollection).flatMap((token) => {
      const declarers = findDeclarers(token, lazyProviders);
      return declarers.length > 0 ? (findUnapplied(declarers, this.rankingsOf(token)) ?? []) : [];
    });
  }

  /** Each list that has a declared order, as it will run. */
  plan(): CollectionPlan[] {
    this.sort();
    return this.tokens.flatMap((token) => {
      const { ranking } = this.listOf(this.config, token);
      const hasOrder = ranking.members.some(
        ({ member, order }) => order !== 0 || declaresOrder(member),
      );
      return hasOrder ? planCollection(token, ranking) : [];
    });
  }

  /** The kinds that are sorted. The others are left to Nest. */
  private get tokens(): EnhancerToken[] {
    const configs = [...this.lists.keys()];
    return ENHANCER_TOKENS.filter((token) => configs.some((each) => mayHaveOrder(each, token)));
  }

  /** Call this after Nest has filled its lists, and before it makes any handler. */
  private sort(): void {
    sortEnhancers(this.container.modules[0], {
      mayHaveOrder,
      placesOf: (config, token, built) => {
        const list = this.listOf(config, token);
        const places = list.placesOf(built);
        listsOf(this.served, config).set(token, list);
        if (built.size > 0) this.reportOnce(token);
        return places;
      },
    });
    for (const token of ENHANCER_TOKENS.filter(isKnownCollection)) {
      requirePatches(`@CollectionOrder(${token})`, 'selectContextModule', 'createContext');
      // A cycle fails the boot here, before the app is returned to its `main.ts`.
      this.listOf(this.config, token);
    }
  }

  private addConfig(config: ApplicationConfig): Lists {
    return listsOf(this.lists, config);
  }

  private listOf(config: ApplicationConfig, token: EnhancerToken): EnhancerList {
    const lists = this.addConfig(config);
    const current = readEnhancers(config, token);
    let list = lists.get(token);
    if (!list?.isUpToDate(current)) {
      list = new EnhancerList(token, current, this.container);
      lists.set(token, list);
    }
    return list;
  }

  private rankingsOf(token: EnhancerToken): Ranking[] {
    return [...this.lists.keys()].map((config) => this.listOf(config, token).ranking);
  }

  /** One sentence for each enhancer that has an order and does not run for the whole app. */
  private explainIdleOrders(token: EnhancerToken): string[] {
    const { loadedCandidates, middleware } = this.container;
    const declarers = findDeclarers(token, [...loadedCandidates, ...middleware]);
    const unregistered = findUnapplied(declarers, this.rankingsOf(token)) ?? [];
    const skipped = this.listOf(this.config, token).findSkipped().filter(declaresOrder);
    return [
      ...unregistered.map(explainUnregistered),
      ...skipped.map(
        (member) =>
          `${label(member)} has an order for ${token}, but it is transient, and this version of Nest does not run it for the routes of singleton controllers. Give it the default scope or Scope.REQUEST, or update Nest.`,
      ),
    ];
  }

  private assertAllRun(): void {
    for (const token of this.tokens) {
      const [problem] = this.explainIdleOrders(token);
      if (problem) throw new OrderedLifecycleError('INVALID_TARGET', problem);
    }
  }

  /** Nest makes the handlers in `init()`, so they never run what the app adds afterwards. */
  private assertNoneAddedLate(config: ApplicationConfig): void {
    for (const [token, served] of this.served.get(config) ?? []) {
      const known = new Set(served.ranking.members.map(({ member }) => member.type));
      const { members } = this.listOf(config, token).ranking;
      const late = members.find(({ member }) => declaresOrder(member) && !known.has(member.type));
      if (!late) continue;
      throw new OrderedLifecycleError(
        'INVALID_TARGET',
        `${label(late.member)} has an order for ${token}, but it was added after init(), so Nest does not run it. Call app.${useGlobalMethodOf(token)}() before init().`,
      );
    }
  }

  private reportOnce(token: EnhancerToken): void {
    if (!this.report || this.reported.has(token)) return;
    const rankings = this.rankingsOf(token);
    if (!rankings.every(({ isComplete }) => isComplete)) return;
    this.reported.add(token);
    this.report({ token, idleOrders: this.explainIdleOrders(token), rankings });
  }
}

function listsOf(byConfig: Map<ApplicationConfig, Lists>, config: ApplicationConfig): Lists {
  const lists = byConfig.get(config) ?? new Map<EnhancerToken, EnhancerList>();
  byConfig.set(config, lists);
  return lists;
}

/** A scoped enhancer shows its `getCollectionOrder()` only once a request has built it. */
function mayHaveOrder(config: ApplicationConfig, token: EnhancerToken): boolean {
  if (isKnownCollection(token)) return true;
  const { singletons, scoped } = readEnhancers(config, token);
  return scoped.length > 0 || singletons.some((each) => hasMethod(each, 'getCollectionOrder'));
}

function declaresOrder({ decorator, calls }: Sortable): boolean {
  return decorator !== undefined || calls.length > 0;
}

/** A class or a `provideCollectionMember()` that declares an order for a global enhancer. */
export interface Declarer {
  readonly membership: Membership;
  /** The class that has the decorator, or the token that `provideCollectionMember()` names. */
  readonly target: unknown;
  readonly provider: AppProvider;
}

/** Leaves out a class that only inherits its order: a subclass of a global guard may be meant for one route. */
function findDeclarers(token: EnhancerToken, providers: readonly AppProvider[]): Declarer[] {
  const decorated = providers.flatMap((provider): Declarer | [] => {
    const target = classOfProvider(provider) ?? classOf(provider.instance);
    const membership = typeof target === 'function' && membershipIn(token, MEMBERSHIP.own(target));
    return membership ? { membership, target, provider } : [];
  });
  const named = PROVIDE_COLLECTION_MEMBER.readAll(providers)
    .filter(({ settings }) => settings.collection === token)
    .map(({ settings, target, declaredBy }) => ({
      membership: settings,
      target,
      provider: declaredBy,
    }));
  return [...decorated, ...named];
}

/** Undefined while a factory has not shown which class it registers. */
function findUnapplied(
  declarers: readonly Declarer[],
  rankings: readonly Ranking[],
): Declarer[] | undefined {
  if (!rankings.every(({ hasAllClasses }) => hasAllClasses)) return undefined;
  const members = rankings.flatMap((ranking) => ranking.members.map(({ member }) => member));
  const applied = new Set<unknown>(
    members.flatMap(({ decorator, calls, providers }) => [decorator, ...calls, ...providers]),
  );
  return declarers.filter(
    ({ membership, provider }) => !applied.has(membership) && !applied.has(provider),
  );
}

function explainUnregistered({ membership, target, provider }: Declarer): string {
  const token = membership.collection as EnhancerToken;
  const name = printable(tokenName(target));
  const subject = `${label({ name, module: provider.module })} has an order for ${token}`;
  if (provider.role === 'middleware') {
    return `${subject}, but it is middleware, and a collection does not order Nest's middleware. Remove the order, and pass your middleware to consumer.apply() in the order that you want.`;
  }
  const registration =
    typeof target === 'function'
      ? `useClass: ${name}`
      : `useExisting: ${typeof target === 'string' ? printable(JSON.stringify(target)) : name}`;
  return `${subject}, but no module registers it under that token, so it does not run for the whole app. Add { provide: ${token}, ${registration} } to the providers of a module, or pass it to app.${useGlobalMethodOf(token)}() before init() and listen(). If it is meant for single routes, remove the order.`;
}
