import type { ServerResponse } from 'node:http';

// HTTP/2's compatibility responses have all that is used here, apart from the text in `_header`.

/** Headers given to `writeHead()` alone are kept only as the text that was sent. */
export function isEventStream(response: ServerResponse): boolean {
  if (!response.headersSent) return false;
  const sent = (response as { _header?: unknown })._header;
  const headers =
    typeof sent === 'string' ? sent : `content-type: ${String(response.getHeader('content-type'))}`;
  return /^content-type:\s*text\/event-stream/im.test(headers);
}

/** Socket.IO's long poll stands in for a socket: it is answered only when there is a message. */
export function isLongPoll({ req: { method, url = '' }, headersSent }: ServerResponse): boolean {
  return (
    method === 'GET' && !headersSent && /[?&]EIO=/.test(url) && /[?&]transport=polling/.test(url)
  );
}

/** An `EventSource` is owed no answer once it has left, and Nest gives it none. */
export function awaitsHandler(response: ServerResponse): boolean {
  return (
    !response.headersSent &&
    response.req.headers.accept !== 'text/event-stream' &&
    !isLongPoll(response)
  );
}

/** Calls `listener` before each call of a method of this one response. */
export function beforeCall(
  response: ServerResponse,
  method: 'writeHead' | 'write' | 'end',
  listener: () => void,
): void {
  const methods = response as unknown as Record<typeof method, (...args: unknown[]) => unknown>;
  const original = methods[method];
  methods[method] = function (this: unknown, ...args: unknown[]): unknown {
    listener();
    return original.apply(this, args);
  };
}
