import type { ApplicationConfig } from '@nestjs/core';
import type { Gate } from '../entrances/gate.js';
import type { AppContainer } from '../nest/app-container.js';
import type { ServingContext } from '../nest/app-contexts.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { QueueFactories } from './queue-factories.js';

/** What an integration knows of its app. */
export interface IntegrationContext {
  readonly gate: Gate;
  readonly container: AppContainer;
  readonly config: ApplicationConfig;
  readonly queues: QueueFactories;
  /** Resolves when Nest has built every provider. */
  readonly built: Promise<void>;
  /** The declared phase of the component that one of these providers is, if there is one. */
  phaseOfComponent(providers: readonly AppProvider[]): number | undefined;
  /** Whether the provider injects `LifecycleProcessor`, directly or through others. */
  injectsProcessor(provider: AppProvider): boolean;
  /** For a `close()` that cuts off work before it calls any hook: lets the shutdown begin first. */
  aroundMicroserviceClose(close: () => Promise<void>): Promise<void>;
  /** Checks the private members of the package before their use, and warns once of a missing one. */
  has(target: unknown, ...members: string[]): boolean;
}

/** The later moments at which an integration can attach to its package. */
export interface Integration {
  /** Nest has made the HTTP app, or one of the microservices. */
  onCreated?(context: ServingContext): void;
  /** Called once, when every provider is built and before any hook. */
  beforeHooks?(): void;
}

/** What each file of this folder exports. The function takes the providers by which the package was recognised. */
export type Attach = (found: readonly AppProvider[], app: IntegrationContext) => Integration;
