import type { ApplicationConfig } from '@nestjs/core';
import type { Gate } from '../entrances/gate.js';
import type { HttpServers } from '../http/http-servers.js';
import type { AppContainer } from '../nest/app-container.js';
import type { ServingContext } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { QueueFactories } from './queue-factories.js';

/** What an adapter knows of its app. */
export interface AdapterHost {
  readonly gate: Gate;
  readonly http: HttpServers;
  readonly container: AppContainer;
  readonly config: ApplicationConfig;
  readonly queues: QueueFactories;
  /** Resolves when Nest has built every provider. */
  readonly built: Promise<void>;
  isComponent(provider: AppProvider): boolean;
  /** For a `close()` that cuts off work before it calls any hook: lets the shutdown begin first. */
  aroundEarlyClose(close: () => Promise<void>): Promise<void>;
}

export interface AdapterContext extends AdapterHost {
  /** Checks the private members of another package before their use, and warns once of a missing one. */
  has(target: unknown, ...members: string[]): boolean;
}

/** Ties one package's way in to the gate. */
export interface Adapter {
  onCreated?(context: ServingContext): void;
  /** Called once, when all is built and before any hook. */
  beforeHooks?(): void;
}

/** Takes the providers by which the package was recognised. */
export type CreateAdapter = (found: readonly AppProvider[], app: AdapterContext) => Adapter;
