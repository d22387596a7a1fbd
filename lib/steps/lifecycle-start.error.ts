import { OrderedLifecycleError } from '../common/ordered-lifecycle.error.js';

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
