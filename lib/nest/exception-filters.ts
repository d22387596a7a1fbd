import { types } from 'node:util';
import type { ArgumentsHost } from '@nestjs/common';
import { intercept } from '../common/intercept.js';

interface Filter {
  /** The filter's `catch()`, bound to it. */
  func(exception: unknown, host: ArgumentsHost): unknown;
}

/** Nest's class that collects the filters of a route, of a middleware, or for an unknown path. */
export interface FilterFactory {
  create(...args: unknown[]): { readonly filters?: readonly Filter[] };
}

/** Nest does not await an exception filter. This reports the promise of each call, with the platform's response. */
export function observeFilters(
  factory: FilterFactory,
  onCall: (response: object, returned: Promise<unknown>) => void,
): void {
  intercept(factory, 'create', (create, args) => {
    const handler = create(...args);
    for (const filter of handler.filters ?? []) {
      intercept(filter, 'func', (callFilter, [exception, host]) => {
        const returned = callFilter(exception, host);
        if (!types.isPromise(returned)) return returned;
        onCall(host.switchToHttp().getResponse(), returned);
        // The listener handles a rejection. In this new promise it stays unhandled, as on plain Nest.
        return returned.then();
      });
    }
    return handler;
  });
}
