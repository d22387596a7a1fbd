import { types } from 'node:util';
import type { Provider } from '@nestjs/common';
import {
  explainMissed,
  findMissedCollections,
  type Memberships,
} from '../collections/factory-results.js';
import type { Member } from '../collections/member.js';
import { MEMBERSHIP } from '../collections/membership.js';
import type { RankedMember, Ranking } from '../collections/ranking.js';
import { declarationsOf } from '../common/declarations.js';
import { classOf } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';
import { logger } from '../common/logger.js';
import { append } from '../common/multimap.js';
import { ignore } from '../common/promises.js';
import { label, printable, quote, summarize, tokenName } from '../common/text.js';
import type { AppProvider } from '../nest/app-provider.js';
import { declaredProviders, type NestModule } from '../nest/nest-internals.js';

type Declared = Partial<
  Record<'provide' | 'useClass' | 'useValue' | 'useFactory' | 'useExisting', unknown>
>;

/** If a module has two providers with the same token, Nest silently keeps only the last. */
export function warnOfShadowedMembers(
  collection: string,
  members: readonly Member[],
  isNew: (provider: AppProvider) => boolean,
): void {
  const declarations = new Map<NestModule, Provider[]>();
  const types = new Set(members.map(({ provider }) => provider.declaredType));

  for (const { provider } of members) {
    if (!isNew(provider)) continue;
    const { host, token } = provider;
    if (!declarations.has(host)) declarations.set(host, ambiguousProvidersOf(host));
    const origins = (declarations.get(host) as Provider[])
      .filter((each) => (typeof each === 'function' ? each : each.provide) === token)
      .map(normalize);
    if (origins.length < 2) continue;
    const kept = origins.pop() as Declared;
    // provideCollectionMember() names a token, so it was meant for the lost providers too.
    const isDeclaredByToken = MEMBERSHIP.read(provider.declaredDeclarations).length === 0;

    for (const lost of origins.filter((other) => originOf(other) !== originOf(kept))) {
      const type = typeOf(lost);
      const wasMember = MEMBERSHIP.read(declarationsOf(type)).length > 0;
      if (wasMember ? types.has(type) : !isDeclaredByToken) continue;
      logger.warn(
        `${label(provider)} is provided twice, and Nest keeps only the last, so ${wasMember ? printable(tokenName(type)) : 'the first'} is missing from the collection ${quote(collection)}. Give each member a token of its own.`,
      );
    }
  }
}

/**
 * Nest builds a class once for each module that lists it. Instances with different keys are meant to
 * be several members, as with a `forFeature()` that is imported twice.
 */
export function warnOfRepeatedClasses(
  collection: string,
  { members }: Ranking,
  isNew: (provider: AppProvider) => boolean,
): void {
  const byToken = new Map<unknown, RankedMember[]>();
  for (const ranked of [...members].sort((a, b) => a.index - b.index)) {
    const [provider] = ranked.member.providers;
    // Providers of one class under different tokens are meant to be several members too.
    if (provider.supply === 'class' && !ranked.leftOutBy) append(byToken, provider.token, ranked);
  }
  for (const sameToken of byToken.values()) {
    if (sameToken.length < 2) continue;
    const byKey = new Map<string, AppProvider[]>();
    for (const { member, keys } of sameToken) {
      for (const key of keys) append(byKey, key, member.providers[0]);
    }
    const providers = [...byKey.values()]
      .map((all) => all.filter(({ declaredType }) => declaredType === all[0].declaredType))
      .find((all) => all.length > 1 && all.some(isNew));
    if (!providers) continue;
    logger.warn(
      `${printable(providers[0].name)} is in the collection ${quote(collection)} ${providers.length} times, because ${summarize(providers.map(({ module }) => module))} each provide it. Provide it in one module, and export it to the others. If you want several instances, give each its own "key".`,
    );
  }
}

/**
 * A request-scoped or transient factory may first run after the boot, which can then no longer fail.
 * Failing the request would take down a route that works, so this warns, once for each class.
 */
export function warnOfLaterResults(factory: AppProvider, memberships: Memberships): void {
  const seen = new WeakSet<object>();
  const check = (result: unknown): void => {
    const type = classOf(result);
    if (typeof type !== 'function' || seen.has(type)) return;
    seen.add(type);
    for (const collection of findMissedCollections(factory, type, memberships)) {
      logger.warn(`${explainMissed(factory, collection)} Until then, the collection lacks it.`);
    }
  };
  intercept(factory.wrapper as unknown as { metatype: Handler }, 'metatype', (make, args) => {
    const result = make(...args);
    // Nest awaits the promise, and so handles its error.
    if (types.isPromise(result)) result.then(check, ignore);
    else check(result);
    return result;
  });
}

/** Bare classes alone cannot shadow each other, and most modules have nothing else. */
function ambiguousProvidersOf(module: NestModule): Provider[] {
  const providers = declaredProviders(module);
  return providers.every((provider) => typeof provider === 'function') ? [] : providers;
}

function normalize(provider: Provider): Declared {
  return typeof provider === 'function' ? { provide: provider, useClass: provider } : provider;
}

function originOf({ useClass, useFactory, useExisting, useValue }: Declared): unknown {
  return useClass ?? useFactory ?? useExisting ?? useValue;
}

function typeOf({ useClass, useValue }: Declared): unknown {
  return useClass ?? classOf(useValue);
}
