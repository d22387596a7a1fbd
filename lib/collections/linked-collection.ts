import type { AppProvider } from '../nest/app-provider.js';
import type { CollectionContents } from './collection-contents.js';
import type { ContentsHolder } from './collection-providers.js';
import type { Collection } from './collection.js';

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
