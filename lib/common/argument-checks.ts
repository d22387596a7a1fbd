import { OrderedLifecycleError, type OrderedLifecycleErrorCode } from './errors.js';
import { printable, quote, showValue, tokenName } from './text.js';
import { isForwardReference, type TokenReference } from './token.js';

/** Checks the arguments of one call. Its errors name the call, the argument and what is accepted. */
export class ArgumentChecks {
  constructor(
    readonly site: string,
    private readonly code: OrderedLifecycleErrorCode = 'INVALID_ARGUMENT',
  ) {}

  /** Takes what a decorator was applied to, and refuses anything but a class. */
  static ofClassDecorator(decorator: string, target: object, key: unknown): ArgumentChecks {
    if (key === undefined && typeof target === 'function') {
      return new ArgumentChecks(`${decorator} on ${tokenName(target)}`);
    }
    const owner = tokenName(typeof target === 'function' ? target : target.constructor);
    throw new ArgumentChecks(`${decorator} on ${owner}.${tokenName(key)}`, 'INVALID_TARGET').error(
      'it only works on a class. Move it to the class of the provider.',
    );
  }

  error(problem: string): OrderedLifecycleError {
    return new OrderedLifecycleError(this.code, `${printable(this.site)}: ${problem}`);
  }

  mismatch(argument: string, accepted: string, value: unknown): OrderedLifecycleError {
    return this.error(`${printable(argument)} must be ${accepted}, but is ${showValue(value)}.`);
  }

  finiteNumber(argument: string, value: unknown): number {
    // Adding zero turns -0 into 0, which would otherwise be a phase of its own in logs and plans.
    if (typeof value === 'number' && Number.isFinite(value)) return value + 0;
    throw this.mismatch(argument, 'a finite number', value);
  }

  boolean(argument: string, value: unknown): boolean {
    if (typeof value === 'boolean') return value;
    throw this.mismatch(argument, 'true or false', value);
  }

  name(argument: string, value: unknown): string {
    if (typeof value === 'string' && value.trim() !== '') return value;
    throw this.mismatch(argument, 'a string that is not blank', value);
  }

  function(argument: string, value: unknown): void {
    if (typeof value !== 'function') throw this.mismatch(argument, 'a function', value);
  }

  token(argument: string, value: unknown): TokenReference {
    if (value === undefined) {
      throw this.error(
        `${argument} is undefined. That is usually a circular import: write forwardRef(() => Token).`,
      );
    }
    const isToken = ['string', 'symbol', 'function'].includes(typeof value) && value !== '';
    if (isToken || isForwardReference(value)) return value as TokenReference;
    throw this.mismatch(argument, 'a class, a string, a symbol or a forwardRef()', value);
  }

  tokens(argument: string, value: unknown = []): TokenReference[] {
    if (!Array.isArray(value)) throw this.mismatch(argument, 'an array', value);
    return Array.from(value, (item, index) => this.token(`${argument}[${index}]`, item));
  }

  options(value: unknown, known: readonly string[]): void {
    // An array, a Map or a promise has no keys of the kind that are read, so it would be ignored.
    if (
      typeof value !== 'object' ||
      value === null ||
      Symbol.iterator in value ||
      'then' in value
    ) {
      throw this.mismatch('the options', 'an object', value);
    }
    const unknown = Object.keys(value).find((key) => !known.includes(key));
    if (unknown !== undefined) {
      throw this.error(`there is no option ${quote(unknown)}. Use one of: ${known.join(', ')}.`);
    }
  }
}
