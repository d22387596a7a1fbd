import { classOf } from '../common/instance-inspection.js';
import { tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';

export type Handler = (...args: unknown[]) => unknown;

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

/** For the listeners of a bus, which are asked for at each event. */
export function providerFinder(
  container: AppContainer,
): (instance: object) => AppProvider | undefined {
  const known = new WeakMap<object, AppProvider | undefined>();
  return (instance) => {
    if (!known.has(instance)) known.set(instance, providersOf(container, instance)[0]);
    return known.get(instance);
  };
}

/** Returns a view of the object with one member replaced. The object itself is unchanged. */
export function withMember<T extends object>(target: T, key: string, value: unknown): T {
  return Object.create(target, { [key]: { value } }) as T;
}
