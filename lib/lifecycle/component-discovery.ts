import type { ClassDeclarations } from '../common/declarations.js';
import { OrderedLifecycleError } from '../common/errors.js';
import { isObject } from '../common/instance-inspection.js';
import { append } from '../common/multimap.js';
import { label, printable, tokenName } from '../common/text.js';
import type { AppContainer } from '../nest/app-container.js';
import type { AppProvider } from '../nest/app-provider.js';
import type { Declared } from '../nest/declaring-providers.js';
import { MovedHooks } from '../nest/moved-hooks.js';
import {
  BACKGROUND_MARK,
  type BackgroundMethod,
  backgroundMethodsOf,
} from './background.decorator.js';
import {
  canStartOrStop,
  type ComponentDefinition,
  type ComponentMethods,
} from './component-definition.js';
import { COMPONENT_MARK, type ComponentMark } from './lifecycle.decorators.js';
import { type LifecycleDeclaration, PROVIDE_LIFECYCLE } from './provide-lifecycle.js';

export interface DiscoveredDefinition extends ComponentDefinition {
  readonly provider: AppProvider;
  /** Other providers that hand out the same instance. */
  readonly aliases: readonly AppProvider[];
  /** Set if `provideLifecycle()` made it a component. */
  readonly declaration?: LifecycleDeclaration;
  readonly dependsOn: readonly AppProvider[];
}

export function invalidComponent(provider: AppProvider, problem: string): OrderedLifecycleError {
  return new OrderedLifecycleError('INVALID_COMPONENT', `${label(provider)} ${problem}`);
}

export const DECLARED_TWICE = 'is made a component twice. Keep one provideLifecycle() for it.';

/** The identity of a component: its instance, or its provider if the value is a primitive. */
export function identityOf({ instance, provider }: DiscoveredDefinition): unknown {
  return isObject(instance) ? provider.identity : provider;
}

/** The components among built providers, in registration order. Unmarked instances are not touched. */
export function discoverComponents(
  container: AppContainer,
  among: readonly AppProvider[],
): DiscoveredDefinition[] {
  const byIdentity = new Map<unknown, DiscoveredDefinition[]>();
  const add = (found: DiscoveredDefinition | undefined): void => {
    if (found) append(byIdentity, identityOf(found), found);
  };
  const declared = PROVIDE_LIFECYCLE.findAll(container, among);
  const declaredProviders = new Set(declared.map(({ provider }) => provider));
  for (const declaration of declared) add(defineDeclared(container, declaration));
  for (const provider of among) {
    if (!declaredProviders.has(provider)) add(defineMarked(container, provider));
  }
  return [...byIdentity.values()]
    .map((candidates) => chooseOwner(container, candidates))
    .sort((a, b) => a.provider.position - b.provider.position);
}

function movablePartOf(provider: AppProvider): string {
  const names = backgroundOf(provider).map(({ key }) => `${printable(tokenName(key))}()`);
  return names.length > 0
    ? `the @Background() method ${names.join(' and ')}`
    : 'start() and stop()';
}

function assertSingleton(provider: AppProvider): void {
  if (provider.isSingleton) return;
  const movable = movablePartOf(provider);
  throw invalidComponent(
    provider,
    provider.hasDefaultScope
      ? `cannot be a component: it injects a request-scoped provider, which makes it request-scoped. Remove that injection, or move ${movable} to a singleton.`
      : `cannot be a component: it is request-scoped or transient, so there is no one instance to start. Give it the default scope, or move ${movable} to a singleton.`,
  );
}

function define(
  provider: AppProvider,
  declared: Pick<
    DiscoveredDefinition,
    'mark' | 'methods' | 'isDouble' | 'declaration' | 'dependsOn' | 'movedHooks'
  >,
): DiscoveredDefinition {
  const { name, module, instance } = provider;
  return {
    name,
    module,
    instance,
    provider,
    aliases: [],
    background: backgroundOf(provider),
    ...declared,
  };
}

/**
 * Returns the `@Background()` methods of the class that is really used. A mock's method of the same
 * name is left alone.
 */
function backgroundOf({
  actualDeclarations,
  productDeclarations,
}: AppProvider): readonly BackgroundMethod[] {
  return backgroundMethodsOf(actualDeclarations, productDeclarations);
}

function markIn(...classes: ClassDeclarations[]): ComponentMark | undefined {
  const mark = COMPONENT_MARK.read(...classes).at(-1);
  return mark ?? (backgroundMethodsOf(...classes).length > 0 ? BACKGROUND_MARK : undefined);
}

function defineMarked(
  container: AppContainer,
  provider: AppProvider,
): DiscoveredDefinition | undefined {
  if (provider.supply === 'alias') return undefined;
  const { declaredDeclarations, actualDeclarations, productDeclarations, role } = provider;
  const ownMark = markIn(declaredDeclarations, actualDeclarations, productDeclarations);
  const mark = ownMark ?? markIn(provider.tokenDeclarations);
  if (!mark) return undefined;

  if (role === 'enhancer' || role === 'middleware') {
    if (container.providesType(provider.declaredType)) return undefined;
    throw invalidComponent(
      provider,
      `cannot be a component: Nest builds a guard, interceptor, pipe, filter or middleware once for each module that uses it. Move ${movablePartOf(provider)} to a provider, and inject that.`,
    );
  }
  assertSingleton(provider);

  const methods = provider.instance as ComponentMethods;
  const isDouble = provider.isOverridden || !ownMark;
  if (canStartOrStop(methods) || backgroundOf(provider).length > 0) {
    return define(provider, { mark, methods, isDouble, dependsOn: [] });
  }
  if (isDouble) return undefined;
  throw invalidComponent(
    provider,
    'has @Phase() or @Lifecycle(), but neither a start() nor a stop() method. Add one, or remove the decorator.',
  );
}

function defineDeclared(
  container: AppContainer,
  { provider, settings: declaration, declaredBy }: Declared<LifecycleDeclaration>,
): DiscoveredDefinition | undefined {
  assertSingleton(provider);
  const { instance, isOverridden: isDouble } = provider;
  const methods = declaration.methodsFor(instance, isDouble);
  const [start, stop] = [declaration.hooks.start, declaration.hooks.stop].map((hooks) =>
    MovedHooks.check(provider, hooks, label(declaredBy)),
  );
  if (start.length > 0) {
    methods.start = (): Promise<void> => container.movedHooks.call(instance, start);
  }
  if (stop.length > 0) {
    methods.stop = ({ processSignal }): Promise<void> =>
      container.movedHooks.call(instance, stop, processSignal);
  }
  const movedHooks = start.length + stop.length > 0 ? { start, stop } : undefined;
  if (!canStartOrStop(methods) && backgroundOf(provider).length === 0) {
    if (isDouble) return undefined;
    throw invalidComponent(
      provider,
      'has no start() or stop() method. Give provideLifecycle() a start or a stop function.',
    );
  }
  const dependsOn = declaration.dependsOn.flatMap((reference) =>
    container.require(reference, declaredBy.host, `dependsOn of ${label(declaredBy)}`),
  );
  return define(provider, {
    mark: declaration.mark,
    methods,
    isDouble,
    declaration,
    dependsOn,
    movedHooks,
  });
}

/**
 * Several providers can hand out one instance. The owner is the one that is declared as a component, or
 * else the one from which the others got the instance.
 */
function chooseOwner(
  container: AppContainer,
  candidates: DiscoveredDefinition[],
): DiscoveredDefinition {
  if (candidates.length === 1) return candidates[0];
  if (candidates[1].declaration) throw invalidComponent(candidates[1].provider, DECLARED_TWICE);
  const isSource = ({ provider }: DiscoveredDefinition): boolean =>
    !container.injectedBy(provider).some(({ identity }) => identity === provider.identity);
  const owner = candidates.find((found) => found.declaration ?? isSource(found)) ?? candidates[0];
  const aliases = candidates.filter((found) => found !== owner).map(({ provider }) => provider);
  return { ...owner, aliases };
}
