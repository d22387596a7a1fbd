import { types } from 'node:util';
import { Inject, type Provider } from '@nestjs/common';
import { hintIfMissing } from '../nest/missing-tokens.js';
import { TURNSTILE } from '../nest/turnstile.js';
import {
  type CollectionContents,
  EMPTY_CONTENTS,
  usableThroughProxy,
} from './collection-contents.js';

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
 * Nest needs a provider for each collection before any code of an app runs, so every name that a
 * process has mentioned gets one in every app. Only names are shared, never members. The arrays
 * are the live metadata of a module, so a file imported after `forRoot()` still counts, and they
 * are global, so one that was compiled against another copy of this package does too.
 */
export const knownCollections: KnownCollections = ((
  globalThis as { [KNOWN_COLLECTIONS]?: KnownCollections }
)[KNOWN_COLLECTIONS] ??= { providersByName: new Map(), providers: [], exports: [] });

export function tokensOf(name: string): CollectionTokens {
  const quoted = JSON.stringify(name);
  return {
    list: `collection ${quoted}`,
    map: `collection ${quoted} as a map`,
    holder: `holder of collection ${quoted}`,
    contents: `contents of collection ${quoted}`,
  };
}

export function announceCollection(name: string): CollectionTokens {
  const tokens = tokensOf(name);
  if (!knownCollections.providersByName.has(name)) {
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

/** An `instanceDecorator` that has put the holder behind a proxy does the same to the map. */
function mapOf(held: ContentsHolder): CollectionContents['map'] {
  return types.isProxy(held) ? usableThroughProxy(held.contents.map) : held.contents.map;
}
