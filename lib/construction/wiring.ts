import type { ApplicationConfig } from '@nestjs/core';
import { CollectionLinker } from '../collections/collection-linker.js';
import { GlobalEnhancers } from '../collections/global-enhancers.js';
import type { Named } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { injectedBy } from '../nest/injections.js';
import type { Wrapper } from '../nest/nest-internals.js';
import { ConstructionOrder } from './construction-order.js';

/** Injections, collections and construction rules as one graph, without the library's own providers. */
export class Wiring {
  readonly collections: CollectionLinker;
  readonly construction: ConstructionOrder;
  readonly enhancers: GlobalEnhancers;

  constructor(
    readonly container: AppContainer,
    readonly config: ApplicationConfig,
  ) {
    this.enhancers = new GlobalEnhancers(container, config);
    this.collections = new CollectionLinker(container);
    this.construction = new ConstructionOrder(container);
  }

  /** The dependencies that order starts and stops: injections, members and `@DependsOn()`. Valid once the provider is built. */
  dependenciesOf(wrapper: Wrapper): Wrapper[] {
    const provider = this.container.describe(wrapper);
    const members = this.collections.handedOutBy(provider)?.members;
    const dependencies = members?.map((member) => member.provider.wrapper) ?? injectedBy(wrapper);
    for (const each of this.construction.dependenciesOf(provider)) dependencies.push(each.wrapper);
    return dependencies;
  }

  nameOf(provider: AppProvider): Named {
    const collection = this.collections.handedOutBy(provider);
    return collection
      ? { name: `collection "${collection.name}"` }
      : { name: provider.name, module: provider.module };
  }
}
