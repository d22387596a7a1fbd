import type { IncomingMessage, ServerResponse } from 'node:http';
import { intercept } from '../common/intercept.js';
import { printable } from '../common/text.js';

// HTTP/2's compatibility requests and responses have all that is used in this folder.

const LONGEST_PATH = 200;

/** The method and the path, for the log. A query, or an absolute URL's host, can hold secrets. */
export function routeOf(request: IncomingMessage & { originalUrl?: string }): string {
  const [target] = (request.originalUrl ?? request.url ?? '').split(/[?#]/, 1);
  const path = target.replace(/^[a-z]+:\/\/[^/]*/i, '');
  const shown = path.length > LONGEST_PATH ? `${path.slice(0, LONGEST_PATH)}...` : path;
  return printable(`${request.method} ${shown}`);
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return Number(headers['content-length'] ?? 0) > 0 || headers['transfer-encoding'] !== undefined;
}

/** Calls `listener` before each call of a method of this one response. */
export function beforeCall(
  response: ServerResponse,
  method: 'writeHead' | 'write' | 'end',
  listener: () => void,
): void {
  const methods = response as unknown as Record<typeof method, (...args: unknown[]) => unknown>;
  intercept(methods, method, (original, args) => {
    listener();
    return original(...args);
  });
}
