/**
 * Listens ahead of all other listeners. It takes no place from the app's own listeners under Node's
 * limit. Returns the function that stops listening.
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

/** The same for the next such event only. */
export function onceOnProcess(event: string, listener: () => void): () => void {
  const stop = listenOnProcess(event, () => {
    stop();
    listener();
  });
  return stop;
}

/** A worker thread gets no signals. Its module is loaded only now, since most apps never need it. */
export async function isInWorkerThread(): Promise<boolean> {
  return !(await import('node:worker_threads')).isMainThread;
}
