import { OrderedLifecycleError, serviceInProviders } from '../common/errors.js';
import { printable, tokenName } from '../common/text.js';
import { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import type { AppContainer } from '../nest/app-container.js';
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

export function listenAfterClose(): OrderedLifecycleError {
  return new OrderedLifecycleError(
    'APP_CLOSED',
    'listen() was called on an app that is closed, so it would serve with every component stopped. Create a new app with NestFactory.create(). To stop for a while, use LifecycleProcessor#pause() in place of close().',
  );
}
