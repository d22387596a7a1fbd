/**
 * Listens ahead of all other listeners. Our listener does not count towards Node's limit, so it causes
 * no MaxListenersExceededWarning. Returns the function that stops listening.
 */
export function listenOnProcess(
  event: string,
  listener: (...args: unknown[]) => unknown,
): () => void {
  const emitter: NodeJS.EventEmitter = process;
  const limit = emitter.getMaxListeners();
  const needsPlace = limit > 0;
  let isListening = true;
  if (needsPlace) emitter.setMaxListeners(limit + 1);
  emitter.prependListener(event, listener);
  return () => {
    if (!isListening) return;
    isListening = false;
    emitter.off(event, listener);
    if (needsPlace) emitter.setMaxListeners(Math.max(0, emitter.getMaxListeners() - 1));
  };
}

/** Like `listenOnProcess()`, for the next such event only. */
export function onceOnProcess(event: string, listener: () => void): () => void {
  const stop = listenOnProcess(event, () => {
    stop();
    listener();
  });
  return stop;
}

/**
 * A worker thread gets no signals. `node:worker_threads` is loaded only here, since most apps never
 * need it.
 */
export async function isInWorkerThread(): Promise<boolean> {
  return !(await import('node:worker_threads')).isMainThread;
}
