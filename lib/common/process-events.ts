/**
 * Hears the next such event before all other listeners. It takes no place from the app's own
 * listeners under Node's limit. Returns the function that stops listening.
 */
export function onceOnProcess(event: string, listener: () => void): () => void {
  const emitter: NodeJS.EventEmitter = process;
  const extraPlace = emitter.getMaxListeners() === 0 ? 0 : 1;
  let isListening = true;
  const stop = (): void => {
    if (!isListening) return;
    isListening = false;
    emitter.off(event, hear);
    emitter.setMaxListeners(Math.max(0, emitter.getMaxListeners() - extraPlace));
  };
  const hear = (): void => {
    stop();
    listener();
  };
  emitter.setMaxListeners(emitter.getMaxListeners() + extraPlace);
  emitter.prependListener(event, hear);
  return stop;
}

/** A worker thread gets no signals. Its module is loaded only now, since most apps never need it. */
export async function isInWorkerThread(): Promise<boolean> {
  return !(await import('node:worker_threads')).isMainThread;
}
