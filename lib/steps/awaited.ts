import { isStream } from '../common/instance-inspection.js';

/** An Observable counts until it completes, or until the signal has it unsubscribed. */
export function awaited(result: unknown, signal?: AbortSignal): unknown {
  if (!isStream(result)) return result;
  return new Promise<void>((resolve, reject) => {
    const subscription = result.subscribe({ error: reject });
    const unsubscribe = (): void => subscription.unsubscribe();
    signal?.addEventListener('abort', unsubscribe);
    subscription.add(() => {
      signal?.removeEventListener('abort', unsubscribe);
      resolve();
    });
  });
}
