/** This depth is enough for a handler that reaches the library through many layers of the app. */
const STACK_DEPTH = 100;

/** Gives each function twice: by its own name, and as `Class.method`. */
export function namesOnStack(): Set<string> {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- only put back
  const { prepareStackTrace, stackTraceLimit } = Error;
  // With `--frozen-intrinsics` these have no effect, where an assignment would throw.
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: unknown) => frames);
  Reflect.set(Error, 'stackTraceLimit', STACK_DEPTH);
  const frames: unknown = new Error().stack;
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  if (!Array.isArray(frames)) return new Set();
  return new Set(
    (frames as NodeJS.CallSite[]).flatMap((frame) => {
      const name = frame.getFunctionName();
      return name ? [name, `${frame.getTypeName()}.${name}`] : [];
    }),
  );
}
