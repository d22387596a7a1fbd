import type { ValueProvider } from '@nestjs/common';
import { label, tokenName } from '../common/text.js';
import { dereference, isForwardReference, type TokenReference } from '../common/token.js';
import type { AppContainer } from './app-container.js';
import type { AppProvider } from './app-provider.js';

interface Entry<T> {
  readonly target: TokenReference;
  readonly settings: T;
}

export interface Declared<T> {
  readonly provider: AppProvider;
  readonly settings: T;
  /** The provider that made the declaration. Tokens in the settings are read from its module. */
  readonly declaredBy: AppProvider;
}

export interface DeclaringCall<T> extends Omit<Declared<T>, 'provider'> {
  /** The token that the call names. */
  readonly target: unknown;
}

/**
 * The providers that a function such as `provideLifecycle()` returns. Each is a value that holds
 * settings for another provider, in place of a decorator on that provider's class.
 */
export class DeclaringProviders<T> {
  constructor(private readonly functionName: string) {}

  /** The call as errors show it, such as `provideLifecycle(Pool)`. */
  site(target: unknown): string {
    return `${this.functionName}(${isForwardReference(target) ? 'forwardRef' : tokenName(target)})`;
  }

  provide(target: TokenReference, settings: T): ValueProvider<Entry<T>> {
    return { provide: Symbol(this.site(target)), useValue: { target, settings } };
  }

  /** The calls among these providers, whether or not a provider has the token that they name. */
  readAll(among: readonly AppProvider[]): DeclaringCall<T>[] {
    const prefix = `${this.functionName}(`;
    return among
      .filter(({ token, name }) => typeof token === 'symbol' && name.startsWith(prefix))
      .map((declaredBy) => {
        const { target, settings } = declaredBy.instance as Entry<T>;
        return { target: dereference(target), settings, declaredBy };
      });
  }

  /** Like `readAll()`, with the provider that each call names. Throws if there is none, or several. */
  findAll(container: AppContainer, among: readonly AppProvider[]): Declared<T>[] {
    return this.readAll(among).map(({ target, settings, declaredBy }) => ({
      provider: container.requireOne(target, declaredBy.host, label(declaredBy)),
      settings,
      declaredBy,
    }));
  }
}
