import { Module } from '@nestjs/common';
import { markAsOwnModule } from '../nest/own-modules.js';
import { knownCollections } from './collection-providers.js';

/** Its metadata are live arrays, which Nest reads when it scans an app. */
@Module({ providers: knownCollections.providers, exports: knownCollections.exports })
export class CollectionsModule {}

markAsOwnModule(CollectionsModule);
