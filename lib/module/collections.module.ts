import { Module } from '@nestjs/common';
import { knownCollections } from '../collections/collection-providers.js';
import { markAsOwnModule } from '../nest/own-modules.js';

/** Its metadata are live arrays, which Nest reads when it scans an app. */
@Module({ providers: knownCollections.providers, exports: knownCollections.exports })
export class CollectionsModule {}

markAsOwnModule(CollectionsModule);
