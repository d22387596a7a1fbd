import { injectorPrototype } from './injector.js';
import { patch } from './patches.js';

const hints = new Map<unknown, string>();

/**
 * Adds a hint to Nest's error if this very token is missing. As a part of the token it would show
 * in every error about a class that injects it, whatever is missing there.
 */
export function hintIfMissing(token: string, hint: string): void {
  if (hints.size === 0) interceptLookups();
  hints.set(token, hint);
}

function interceptLookups(): void {
  patch(injectorPrototype(), 'lookupComponentInParentModules', (lookUp, args) => {
    const found = lookUp(...args);
    const hint = hints.get(args[0].name);
    if (hint === undefined) return found;
    return found.catch((error: Error) => {
      const [firstLine] = error.message.split('\n');
      const withHint = (): string => `${firstLine} ${hint}`;
      if (error.constructor.name !== 'UnknownDependenciesException') throw error;
      error.stack = error.stack?.replace(firstLine, withHint);
      error.message = error.message.replace(firstLine, withHint);
      throw error;
    });
  });
}
