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

  findAll(container: AppContainer, among: readonly AppProvider[]): Declared<T>[] {
    const prefix = `${this.functionName}(`;
    return among
      .filter(({ token, name }) => typeof token === 'symbol' && name.startsWith(prefix))
      .map((declaredBy) => {
        const { target, settings } = declaredBy.instance as Entry<T>;
        const provider = container.requireOne(
          dereference(target),
          declaredBy.host,
          label(declaredBy),
        );
        return { provider, settings, declaredBy };
      });
  }
}
