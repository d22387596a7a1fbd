import type { IncomingMessage, ServerResponse } from 'node:http';
import { logger } from '../common/logger.js';
import { showError, showStack } from '../common/text.js';
import { routeOf } from './responses.js';

export type IsLongLived = (request: IncomingMessage) => boolean | undefined;

/** Tells subscriptions, which do not hold the drain, from answers, which finish. */
export class LongLivedRequests {
  private readonly verdicts = new WeakMap<IncomingMessage, boolean | undefined>();

  constructor(private readonly option: IsLongLived | undefined) {}

  includes(response: ServerResponse): boolean {
    return this.ask(response.req) ?? isSubscription(response);
  }

  /** Once for each request, and only in a drain. */
  private ask(request: IncomingMessage): boolean | undefined {
    const { option, verdicts } = this;
    if (!option || verdicts.has(request)) return verdicts.get(request);
    let verdict: unknown;
    try {
      verdict = option(request);
    } catch (error) {
      logger.error(
        `isLongLived threw for ${routeOf(request)}: ${showError(error)}`,
        showStack(error),
      );
    }
    verdicts.set(request, typeof verdict === 'boolean' ? verdict : undefined);
    return verdicts.get(request);
  }
}

function isSubscription(response: ServerResponse): boolean {
  const { method, url = '', headers } = response.req;
  if (method !== 'GET') return false;
  if (response.headersSent) return isEventStream(response);
  // Socket.IO's long poll stands in for a socket: it is answered only when there is a message.
  const isLongPoll = /[?&]EIO=/.test(url) && /[?&]transport=polling/.test(url);
  return isLongPoll || headers.accept === 'text/event-stream';
}

/** Headers given to `writeHead()` alone are kept only as the text that was sent. */
function isEventStream(response: ServerResponse): boolean {
  const sent = (response as { _header?: unknown })._header;
  const type = `content-type: ${String(response.getHeader('content-type'))}`;
  return /^content-type:\s*text\/event-stream/im.test(
    typeof sent === 'string' ? `${sent}\n${type}` : type,
  );
}
