import { listenOnProcess } from '../common/process-events.js';

const places = new WeakMap<object, Error>();
let isRecording = false;

/** For the audit. It is in the core, because `main.ts` adds its listeners before an `import()` could resolve. */
export function recordListenerPlaces(): void {
  if (isRecording) return;
  isRecording = true;
  listenOnProcess('newListener', function record(event, listener) {
    if (typeof event !== 'string' || !event.startsWith('SIG')) return;
    const place = new Error();
    Error.captureStackTrace(place, record);
    places.set(listener as object, place);
  });
}

/** The stack of the code that has added a signal listener, if that was after `forRoot()`. */
export function stackOfListener(listener: object): string | undefined {
  return places.get(listener)?.stack;
}
