import { Inject, Injectable } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { LifecycleProcessor } from './lifecycle-processor.js';

/** The shape of Terminus's `HealthIndicatorResult`. */
export type LifecycleHealth<Key extends string = string> = Record<Key, { status: 'up' | 'down' }>;

/** Readiness for a health check: up exactly while `LifecycleProcessor#isRunning()`. */
@Injectable()
export class LifecycleHealthIndicator {
  constructor(@Inject(LifecycleProcessor) private readonly processor: LifecycleProcessor) {}

  /**
   * Returns a result for Terminus under `key`: `up` while the app is ready, and otherwise `down`.
   *
   * @example
   * ```ts
   * health.check([() => indicator.check('lifecycle')]);
   * ```
   */
  check<Key extends string = 'lifecycle'>(key: Key = 'lifecycle' as Key): LifecycleHealth<Key> {
    new ArgumentChecks('LifecycleHealthIndicator.check()').name('the key', key);
    return {
      [key]: { status: this.processor.isRunning() ? 'up' : 'down' },
    } as LifecycleHealth<Key>;
  }
}
