import type { Provider } from '@nestjs/common';
import { type ClassDeclarations, declarationsOf } from '../common/declarations.js';
import { classOf } from '../common/instance-inspection.js';
import { tokenName } from '../common/text.js';
import { decoratesInstances, identify } from './instance-identity.js';
import type { NestModule, Wrapper } from './nest-internals.js';
import { placeholderOf, realMetatypeOf } from './placeholder-class.js';
import { hasDefaultScope, isSettled, settlementOf } from './settlement.js';

export type ProviderRole = 'provider' | 'controller' | 'enhancer' | 'middleware' | 'module';

/** How a provider gets its instance: `useClass`, `useFactory`, `useValue` or `useExisting`. */
export type Supply = 'class' | 'factory' | 'value' | 'alias';

/** The class, the factory function or the value behind a provider. */
interface Source {
  readonly supply: Supply;
  readonly origin: unknown;
}

type AnyCustomProvider = Partial<
  Record<`use${'Class' | 'Factory' | 'Existing' | 'Value'}`, unknown>
>;

function sourceOfWrapper(wrapper: Wrapper): Source {
  if (!wrapper.metatype) return { supply: 'value', origin: wrapper.instance };
  if (!wrapper.inject) return { supply: 'class', origin: realMetatypeOf(wrapper) };
  return wrapper.isAlias
    ? { supply: 'alias', origin: wrapper.inject[0] }
    : { supply: 'factory', origin: wrapper.metatype };
}

function sourceOfDeclaration(provider: Provider): Source {
  if (typeof provider === 'function') return { supply: 'class', origin: provider };
  const { useClass, useFactory, useExisting, useValue } = provider as AnyCustomProvider;
  if (useClass) return { supply: 'class', origin: useClass };
  if (Object.hasOwn(provider, 'useValue')) return { supply: 'value', origin: useValue };
  return useFactory
    ? { supply: 'factory', origin: useFactory }
    : { supply: 'alias', origin: useExisting };
}

function typeOf({ supply, origin }: Source): unknown {
  if (supply === 'alias') return undefined;
  return supply === 'value' ? classOf(origin) : origin;
}

/** True if the value differs from the declared one only because Nest's `instanceDecorator` wrapped it. */
function isDecoratedValue(host: NestModule, declared: Source, actual: Source): boolean {
  if (actual.supply !== 'value' || !decoratesInstances(host)) return false;
  // `identify()` cannot put its mark on a frozen value.
  if (!Object.isExtensible(declared.origin)) {
    return !Object.isExtensible(actual.origin) && typeOf(declared) === typeOf(actual);
  }
  return identify(host, declared.origin) === identify(host, actual.origin);
}

/** Anything that Nest builds, described for the rest of the library. */
export class AppProvider {
  readonly token: unknown;
  readonly name: string;
  readonly module: string;
  readonly supply: Supply;
  /** True if `overrideProvider()` put a test double in its place. */
  readonly isOverridden: boolean;
  /** The class or factory function that the module declares, even if a test has replaced it. */
  readonly declaredType: unknown;
  /** Like `declaredType`, but undefined for a factory and for a promised value. */
  readonly declaredClass: unknown;
  private readonly actualType: unknown;
  private knownDeclarations?: ClassDeclarations;
  private settlement?: Promise<void>;
  private promisedValue?: { value: unknown };

  constructor(
    readonly wrapper: Wrapper,
    readonly host: NestModule,
    readonly role: ProviderRole,
    /** The provider's place in registration order. */
    readonly position: number,
    declaration?: Provider,
  ) {
    const actual = sourceOfWrapper(wrapper);
    const declared = declaration ? sourceOfDeclaration(declaration) : actual;
    this.token = wrapper.token;
    this.name = tokenName(wrapper.name);
    this.module = host.metatype.name;
    this.supply = actual.supply;
    this.isOverridden =
      declared.supply !== actual.supply ||
      !(
        Object.is(declared.origin, actual.origin) ||
        wrapper.async ||
        isDecoratedValue(host, declared, actual)
      );
    this.declaredType = typeOf(declared);
    this.declaredClass =
      declared.supply === 'factory' || wrapper.async ? undefined : this.declaredType;
    this.actualType = typeOf(actual);
  }

  get instance(): unknown {
    return this.promisedValue ? this.promisedValue.value : this.wrapper.instance;
  }

  /** Two providers have the same identity exactly if they hand out the same instance. */
  get identity(): unknown {
    return identify(this.host, this.instance);
  }

  /** The decorators of `declaredType`. */
  get declaredDeclarations(): ClassDeclarations {
    return (this.knownDeclarations ??= declarationsOf(
      placeholderOf(this.wrapper) ?? this.declaredType,
    ));
  }

  /** The decorators of the class or factory function that is really used, which may be a test's mock. */
  get actualDeclarations(): ClassDeclarations {
    return this.isOverridden ? declarationsOf(this.actualType) : this.declaredDeclarations;
  }

  /** The decorators of the token, as in `{ provide: DecoratedClass, useValue: mock }`. */
  get tokenDeclarations(): ClassDeclarations {
    return declarationsOf(this.token === this.declaredType ? undefined : this.token);
  }

  /** The decorators of the class of a factory's result or a promised value. Valid once the provider is built. */
  get productDeclarations(): ClassDeclarations {
    const isDelivered = this.supply === 'factory' || this.wrapper.async === true;
    return declarationsOf(isDelivered ? classOf(this.instance) : undefined);
  }

  get hasDefaultScope(): boolean {
    return hasDefaultScope(this.wrapper);
  }

  /**
   * Also true if a dependency is request-scoped. Read it only once the provider is built, because
   * Nest 10 caches the first answer.
   */
  get isRequestScoped(): boolean {
    return !this.wrapper.isDependencyTreeStatic();
  }

  /** Valid once the provider is built. */
  get isSingleton(): boolean {
    return this.hasDefaultScope && !this.isRequestScoped;
  }

  /** True once Nest has built the provider, and for a provider that Nest does not build at boot. */
  get isSettled(): boolean {
    return isSettled(this.wrapper);
  }

  whenSettled(): Promise<void> {
    return (this.settlement ??= settlementOf(this.wrapper));
  }

  /** Nest awaits a promise given as `useValue` only if something injects it. */
  async awaitPromisedValue(): Promise<void> {
    if (this.wrapper.async) this.promisedValue = { value: await this.wrapper.instance };
  }
}

/** Does not wait for request-scoped and transient providers, which Nest builds only on demand. */
export function whenAllSettled(providers: readonly AppProvider[]): Promise<unknown> {
  return Promise.all(providers.filter((p) => p.hasDefaultScope).map((p) => p.whenSettled()));
}
