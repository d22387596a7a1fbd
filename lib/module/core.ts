import type {
  DiscoveryService,
  HttpAdapterHost,
  LazyModuleLoader,
  ModulesContainer,
} from '@nestjs/core';
import { ComponentExplorer } from '../components/component-explorer.js';
import { Wiring } from '../construction/wiring.js';
import { HttpDrain } from '../intake/http/http-drain.js';
import { Intake } from '../intake/intake.js';
import { AppContainer } from '../nest/app-container.js';
import { Linker } from './linker.js';

/** The parts of one app. They are one provider, since each costs Nest more than it does us. */
export interface Core {
  readonly wiring: Wiring;
  readonly explorer: ComponentExplorer;
  readonly linker: Linker;
  readonly intake: Intake;
  readonly http: HttpDrain;
}

export function createCore(
  discovery: DiscoveryService,
  modules: ModulesContainer,
  lazyLoader: LazyModuleLoader,
  adapterHost: HttpAdapterHost,
): Core {
  const wiring = new Wiring(new AppContainer(discovery, modules));
  const explorer = new ComponentExplorer(wiring);
  const intake = new Intake();
  const http = new HttpDrain(adapterHost);
  intake.add(http);
  return { wiring, explorer, linker: new Linker(wiring, explorer, lazyLoader), intake, http };
}
