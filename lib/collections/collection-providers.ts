import { types } from 'node:util';
import { Inject, Module, type Provider } from '@nestjs/common';
import type { AppProvider } from '../nest/app-provider.js';
import { hintIfMissing } from '../nest/injector.js';
import { markAsOwnModule } from '../nest/own-modules.js';
import { TURNSTILE } from '../nest/turnstile.js';
import {
  type CollectionContents,
  EMPTY_CONTENTS,
  usableThroughProxy,
} from './collection-contents.js';
import type { Collection } from './collection.js';
import type { Ranking } from './ranking.js';

export type CollectionShape = 'list' | 'map';

export interface CollectionTokens extends Record<CollectionShape, string> {
  readonly holder: string;
  readonly contents: string;
}

export interface ContentsHolder {
  readonly contents: CollectionContents;
}

interface KnownCollections {
  readonly providersByName: Map<string, Provider[]>;
  readonly providers: Provider[];
  readonly exports: string[];
}

const KNOWN_COLLECTIONS = Symbol.for('nestjs-ordered-lifecycle:collections:2');

/**
 * Nest needs the providers of a collection before any code of an app runs. So every collection name
 * that the process has used gets providers in every app. Only names are shared, never members.
 * The arrays are the metadata of `CollectionsModule`, so a name that is first used after `forRoot()`
 * still counts. They are global, so that another copy of this package adds its names too.
 */
export const knownCollections: KnownCollections = ((
  globalThis as { [KNOWN_COLLECTIONS]?: KnownCollections }
)[KNOWN_COLLECTIONS] ??= { providersByName: new Map(), providers: [], exports: [] });

/** False if no code in the process has named a collection. */
export function hasCollections(): boolean {
  return knownCollections.providersByName.size > 0;
}

/** False until some code in the process names the collection. That code may still be loaded later. */
export function isKnownCollection(name: string): boolean {
  return knownCollections.providersByName.has(name);
}

export function tokensOf(name: string): CollectionTokens {
  const quoted = JSON.stringify(name);
  return {
    list: `collection ${quoted}`,
    map: `collection ${quoted} as a map`,
    holder: `holder of collection ${quoted}`,
    contents: `contents of collection ${quoted}`,
  };
}

export function registerCollection(name: string): CollectionTokens {
  const tokens = tokensOf(name);
  if (!isKnownCollection(name)) {
    const providers = createProviders(tokens);
    knownCollections.providersByName.set(name, providers);
    knownCollections.providers.push(...providers);
    knownCollections.exports.push(tokens.list, tokens.map);
    for (const token of [tokens.list, tokens.map]) {
      hintIfMissing(
        token,
        'To inject a collection, import OrderedLifecycleModule.forRoot() in the root module.',
      );
    }
  }
  return tokens;
}

function createProviders({ list, map, holder, contents }: CollectionTokens): Provider[] {
  // Nest looks up a property only after the constructor's arguments are ready. By then the linker
  // has replaced the empty contents with a provider that injects the members.
  class CollectionHolder {}
  Inject(TURNSTILE)(CollectionHolder, undefined, 0);
  Inject(contents)(CollectionHolder.prototype, 'contents');

  return [
    { provide: contents, useValue: EMPTY_CONTENTS },
    { provide: holder, useClass: CollectionHolder },
    { provide: list, inject: [holder], useFactory: (held: ContentsHolder) => held.contents.list },
    { provide: map, inject: [holder], useFactory: mapOf },
  ];
}

/** If Nest's `instanceDecorator` has put the holder behind a proxy, it will do the same to the map. */
function mapOf(held: ContentsHolder): CollectionContents['map'] {
  return types.isProxy(held) ? usableThroughProxy(held.contents.map) : held.contents.map;
}

/** Has the providers of all collections. The arrays keep growing, and Nest reads them when it scans an app. */
@Module({ providers: knownCollections.providers, exports: knownCollections.exports })
export class CollectionsModule {}

markAsOwnModule(CollectionsModule);

/** A collection and the providers through which Nest hands it out. */
export interface LinkedCollection {
  readonly collection: Collection;
  readonly holder: AppProvider;
  readonly list: AppProvider;
  readonly map: AppProvider;
}

/** Undefined before the collection is built, and for one that is built for each request. */
export function contentsOf({ holder }: LinkedCollection): CollectionContents | undefined {
  return (holder.instance as Partial<ContentsHolder> | null)?.contents ?? undefined;
}

/** The order of the built collection, or else the order that its members declare. */
export function rankingOf(linked: LinkedCollection): Ranking {
  return contentsOf(linked)?.ranking ?? linked.collection.rankAsDeclared();
}
