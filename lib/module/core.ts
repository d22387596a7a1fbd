import type { DiscoveryService, LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { ComponentExplorer } from '../components/component-explorer.js';
import { Wiring } from '../construction/wiring.js';
import { AppContainer } from '../nest/app-container.js';
import { modulesOf } from '../nest/nest-internals.js';
import { NEST_TOKENS } from '../nest/nest-tokens.js';
import { Linker } from './linker.js';

/** The parts that know one app's container. They are one provider, since each costs Nest more than it does us. */
export interface Core {
  readonly wiring: Wiring;
  readonly explorer: ComponentExplorer;
  readonly linker: Linker;
}

export function createCore(
  discovery: DiscoveryService,
  moduleRef: ModuleRef,
  lazyLoader: LazyModuleLoader,
  ownTokens: readonly unknown[],
): Core {
  const plumbing = new Set([...NEST_TOKENS, ...ownTokens]);
  const wiring = new Wiring(new AppContainer(discovery, modulesOf(moduleRef), plumbing));
  const explorer = new ComponentExplorer(wiring);
  return { wiring, explorer, linker: new Linker(wiring, explorer, lazyLoader) };
}
