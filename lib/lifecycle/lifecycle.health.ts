import { Inject, Injectable } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { LifecycleProcessor, partsOf } from './lifecycle-processor.js';

/** The shape of Terminus's `HealthIndicatorResult`. */
export type LifecycleHealth<Key extends string = string> = Record<
  Key,
  {
    status: 'up' | 'down';
    /** Why the app is not ready. It is there only while the status is `down`. */
    reason?: 'starting' | 'paused' | 'stopped' | 'failed' | 'closing';
  }
>;

/** Readiness for a health check: up exactly while `LifecycleProcessor#isRunning()`. */
@Injectable()
export class LifecycleHealthIndicator {
  constructor(@Inject(LifecycleProcessor) private readonly processor: LifecycleProcessor) {}

  /**
   * Returns a result for Terminus under `key`: `up` while the app is ready, and otherwise `down`
   * with a `reason`.
   *
   * @example
   * ```ts
   * health.check([() => indicator.check('lifecycle')]);
   * ```
   */
  check<Key extends string = 'lifecycle'>(key: Key = 'lifecycle' as Key): LifecycleHealth<Key> {
    new ArgumentChecks('LifecycleHealthIndicator.check()').name('the key', key);
    const { processor } = this;
    const result: LifecycleHealth[string] = processor.isRunning()
      ? { status: 'up' }
      : { status: 'down', reason: partsOf(processor)?.app?.operations.whyNotReady ?? 'stopped' };
    return { [key]: result } as LifecycleHealth<Key>;
  }
}
