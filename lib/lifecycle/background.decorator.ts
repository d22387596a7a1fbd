import { ArgumentChecks } from '../common/argument-checks.js';
import { type ClassDeclarations, Declaration } from '../common/declarations.js';
import { Phases } from '../common/phases.js';
import { tokenName } from '../common/text.js';
import type { ComponentMark } from './lifecycle.decorators.js';

/** What happens when a `@Background()` method throws. */
export interface BackgroundOptions {
  /**
   * Whether it runs again after it has thrown. Otherwise its component has failed, and readiness goes down.
   * @default true
   */
  restart?: boolean;
}

export interface BackgroundMethod {
  readonly key: string | symbol;
  readonly restart: boolean;
}

/**
 * The defaults for a class that has a `@Background()` method, and neither `@Phase()` nor
 * `@Lifecycle()`.
 */
export const BACKGROUND_MARK: ComponentMark = {
  phase: Phases.WORKERS,
  autoStartup: true,
  pausable: true,
  startsOnDemand: false,
};

const BACKGROUND = new Declaration<BackgroundMethod>('background');

/** A method that a subclass declares again counts once, with the subclass's options. */
export function backgroundMethodsOf(...classes: ClassDeclarations[]): readonly BackgroundMethod[] {
  const declared = BACKGROUND.read(...classes);
  return declared.length > 1
    ? [...new Map(declared.map((method) => [method.key, method])).values()]
    : declared;
}

/**
 * Runs a method for as long as its component runs. It is called after `start`, with a `signal` that
 * aborts at the stop, which waits for it to return.
 *
 * @example
 * ```ts
 * class Cleaner {
 *   @Background()
 *   async clean({ signal }: LifecycleContext) {
 *     while (!signal.aborted) await cleanUp(signal);
 *   }
 * }
 * ```
 */
export function Background(options: BackgroundOptions = {}): MethodDecorator {
  return (target, key, descriptor): void => {
    const owner = typeof target === 'function' ? target : target.constructor;
    const site = `@Background() on ${tokenName(owner)}${key === undefined ? '' : `.${tokenName(key)}`}`;
    const misplaced = misplacementOf(target, key, descriptor);
    if (misplaced) throw new ArgumentChecks(site, 'INVALID_TARGET').error(misplaced);

    const checks = new ArgumentChecks(site);
    checks.options(options, ['restart']);
    BACKGROUND.add(owner, { key, restart: checks.boolean('restart', options.restart ?? true) });
  };
}

function misplacementOf(
  target: object,
  key: unknown,
  descriptor?: PropertyDescriptor,
): string | undefined {
  if (key === undefined) {
    return 'it only works on a method. Move it to the method that holds the loop.';
  }
  if (typeof target === 'function') {
    return 'a static member belongs to no component. Make it an instance method.';
  }
  if (typeof descriptor?.value !== 'function') {
    return 'it only works on a method. Write it as one, not as a property.';
  }
  if (key !== 'start' && key !== 'stop') return undefined;
  return `${key}() is also called and awaited for the component itself. Give the method another name.`;
}
