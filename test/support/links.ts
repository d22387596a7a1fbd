import { type LinkOptions, SlowLink } from '../harness/slow-link.js';
import { onCleanup } from './cleanup.js';
import { settle } from './time.js';

export const MEGABYTE = 1024 * 1024;

/** More than the kernel's buffers of a loopback connection take. */
export const HUGE = 12 * MEGABYTE;

export async function openLink(port: number, options?: LinkOptions) {
  const link = await SlowLink.open(port, options);
  onCleanup(() => link.down());
  return link;
}

/** For what only the network can tell. It looks once in each turn of the event loop, also on fake timers. */
export async function until(isMet: () => unknown) {
  let isOver = false;
  onCleanup(() => (isOver = true));
  while (!isMet() && !isOver) await settle();
}

/** Calls `send` at this interval until the test ends, or until the result is called. */
export function repeat(interval: number, send: () => unknown) {
  const timer = setInterval(send, interval);
  const stop = () => clearInterval(timer);
  onCleanup(stop);
  return stop;
}
