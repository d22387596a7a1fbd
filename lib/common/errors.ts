/** Stable across releases. docs/errors.md gives the cause and the fix of each. */
export type OrderedLifecycleErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_ARGUMENT'
  | 'INVALID_TARGET'
  | 'UNSUPPORTED_NEST'
  | 'DUPLICATE_NEST'
  | 'DUPLICATE_LIBRARY'
  | 'MISSING_ROOT'
  | 'DUPLICATE_ROOT'
  | 'UNKNOWN_TOKEN'
  | 'AMBIGUOUS_TOKEN'
  | 'NOT_ENROLLED'
  | 'DUPLICATE_KEY'
  | 'CONSTRAINT_CYCLE'
  | 'COLLECTION_CYCLE'
  | 'DEPENDS_ON_CYCLE'
  | 'INJECTION_CYCLE'
  | 'ORDER_CONFLICT'
  | 'SCOPED_COLLECTION'
  | 'NOT_BUILT'
  | 'APP_CLOSED'
  | 'INVALID_COMPONENT'
  | 'START_FAILED'
  | 'START_TIMEOUT'
  | 'START_CANCELLED'
  | 'STOP_TIMEOUT'
  | 'CHECKPOINT_UNSUPPORTED';

/** The base of every error of this library. Match on `code`: messages may be reworded. */
export class OrderedLifecycleError extends Error {
  /** Shown in stack traces. To tell errors apart, use `code`. */
  override name: string = 'OrderedLifecycleError';

  constructor(
    /** Says what went wrong, and stays the same in every release. */
    readonly code: OrderedLifecycleErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** A start failed, timed out or was cancelled. What it had started has been stopped again. */
export class LifecycleStartError extends OrderedLifecycleError {
  /** Shown in stack traces. To tell errors apart, use `code`. */
  override name: string = 'LifecycleStartError';
  /** The name of the component. A start that was cancelled between two calls has none. */
  readonly component?: string;
  /** The phase in which that component was called. */
  readonly phase?: number;

  constructor(
    code: 'START_FAILED' | 'START_TIMEOUT' | 'START_CANCELLED',
    message: string,
    { component, phase, cause }: { component?: string; phase?: number; cause?: unknown },
  ) {
    super(code, message, { cause });
    this.component = component;
    this.phase = phase;
  }
}

/** For one of the library's services that Nest has built a second time, without its arguments. */
export function serviceInProviders(name: string): OrderedLifecycleError {
  return new OrderedLifecycleError(
    'INVALID_TARGET',
    `${name} is listed in the providers of a module, so Nest builds one that belongs to no app. Remove it there, and inject it: OrderedLifecycleModule.forRoot() provides it to every module.`,
  );
}
