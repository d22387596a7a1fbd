import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { HandlerRun } from './abandoned-handlers.js';
import { hasBody } from './responses.js';

// Following a response to its end costs more than all the rest of the tracking. So an ordinary one
// is listed only if anyone asks for it: until then, Node's own note on the socket serves. Ours is
// on the socket too, which a request has in the processor's cache anyway.

const UNLISTED = Symbol('unlisted response');

interface NodeSocket extends Socket {
  /** The response that has the socket, until it has finished. */
  _httpMessage?: ServerResponse | null;
  parser?: { duration?(): number } | null;
  /** Set while that response is not listed: to its handler's run, or to null before that. */
  [UNLISTED]?: HandlerRun | null;
}

/** Whether Node is in the middle of a request on this socket. Undefined if it does not tell. */
export function isParsing({ parser }: NodeSocket): boolean | undefined {
  return parser?.duration && parser.duration() > 0;
}

/** Returns whether the response is an ordinary one, and may go without being listed. */
export function leaveUnlisted(socket: NodeSocket, response: ServerResponse): boolean {
  if (socket._httpMessage !== response || !socket.parser?.duration || hasBody(response.req)) {
    return false;
  }
  socket[UNLISTED] = null;
  return true;
}

/** The same without its connection's say, where nobody has asked for the previous response. */
export function leaveUnlistedAgain(response: ServerResponse): boolean {
  const socket: NodeSocket | null = response.socket;
  if (socket?.[UNLISTED] === undefined || hasBody(response.req)) return false;
  socket[UNLISTED] = null;
  return true;
}

/** Returns whether the response is unlisted. */
export function noteUnlistedRun(response: ServerResponse, handler: HandlerRun): boolean {
  const socket: NodeSocket | null = response.socket;
  if (socket?.[UNLISTED] === undefined) return false;
  socket[UNLISTED] = handler;
  return true;
}

/** The socket's open response, if the caller has yet to list it. */
export function takeUnlisted(socket: NodeSocket): [ServerResponse, HandlerRun | null] | undefined {
  const { _httpMessage: response, [UNLISTED]: handler } = socket;
  if (handler === undefined) return undefined;
  socket[UNLISTED] = undefined;
  return response ? [response, handler] : undefined;
}
