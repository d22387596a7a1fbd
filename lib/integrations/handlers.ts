import { classOf } from '../common/instance-inspection.js';
import { tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';

export function handlerName(instance: unknown, method: unknown): string {
  return `${tokenName(classOf(instance) ?? 'an object')}.${tokenName(method)}`;
}

/** The providers and controllers that hand out an instance. */
export function providersOf(container: AppContainer, instance: unknown): AppProvider[] {
  return container.loadedModules
    .flatMap(({ providers, controllers }) => [...providers.values(), ...controllers.values()])
    .filter((wrapper) => wrapper.instance === instance)
    .map((wrapper) => container.describe(wrapper));
}
