import type { ArgumentChecks } from '../common/argument-checks.js';
import type { TokenReference } from '../common/token.js';
import { type ComponentMark, type PhaseOptions, toMark } from './lifecycle.decorators.js';

/** What `provideLifecycle()` and `register()` take in place of decorators. */
export interface ComponentOptions extends PhaseOptions {
  /**
   * Lower phases start first and stop last. `Phases` names the usual ones.
   * @default 0
   */
  phase?: number;
  /**
   * Providers that it starts after and stops before.
   * @default []
   */
  dependsOn?: readonly TokenReference[];
}

export interface CheckedComponentOptions {
  readonly mark: ComponentMark;
  readonly dependsOn: readonly TokenReference[];
}

const FUNCTIONS = ['start', 'stop', 'isRunning'] as const;

export const COMPONENT_OPTIONS: readonly string[] = [
  'phase',
  'autoStartup',
  'pausable',
  'dependsOn',
  ...FUNCTIONS,
  'retryFor',
];

export function checkComponentOptions(
  checks: ArgumentChecks,
  options: ComponentOptions & Partial<Record<(typeof FUNCTIONS)[number], unknown>>,
  functions: readonly (typeof FUNCTIONS)[number][] = FUNCTIONS,
): CheckedComponentOptions {
  for (const name of functions) {
    if (options[name] !== undefined) checks.function(name, options[name]);
  }
  return {
    mark: toMark(checks, options),
    dependsOn: checks.tokens('dependsOn', options.dependsOn),
  };
}
