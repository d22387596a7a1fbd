import { isFromAnotherCopy } from '../common/declarations.js';
import { OrderedLifecycleError, serviceInProviders } from '../common/errors.js';
import { label, printable, summarize, tokenName } from '../common/text.js';
import { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import { SETTINGS } from '../nest/own-modules.js';
import { isProcessorSubclass } from './settings.js';

// Mistakes in how an app uses the library, which would otherwise show much later, or not at all.

/** A test's `overrideProvider()` changes our own module, which is no mistake. */
export function assertNoSecondProcessor({ modules }: AppContainer): void {
  for (const module of modules.filter((each) => !each.providers.has(SETTINGS))) {
    for (const { metatype, inject } of module.providers.values()) {
      const isProcessor = metatype === LifecycleProcessor || isProcessorSubclass(metatype);
      if (isProcessor && !inject) throw serviceInProviders(printable(tokenName(metatype)));
    }
  }
}

/**
 * The services of another copy are other classes. A package that injects one as optional would not
 * find it, and would start itself in Nest's hooks while this copy starts it too.
 */
export function assertOneLibrary(providers: readonly AppProvider[]): void {
  const foreign = providers.filter(
    ({ actualDeclarations, productDeclarations }) =>
      isFromAnotherCopy(actualDeclarations) || isFromAnotherCopy(productDeclarations),
  );
  if (foreign.length === 0) return;
  throw new OrderedLifecycleError(
    'DUPLICATE_LIBRARY',
    `There are two versions of nestjs-ordered-lifecycle in this app: ${summarize(foreign.map(label))} uses the decorators of another one than forRoot() comes from. Find them with "npm ls nestjs-ordered-lifecycle", and keep one. A package of yours should have it as a peer dependency.`,
  );
}

export function listenAfterClose(): OrderedLifecycleError {
  return new OrderedLifecycleError(
    'APP_CLOSED',
    'listen() was called on an app that is closed, so it would serve with every component stopped. Create a new app with NestFactory.create(). To stop for a while, use LifecycleProcessor#pause() in place of close().',
  );
}
