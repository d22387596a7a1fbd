import { ArgumentChecks } from '../common/argument-checks.js';
import type { LifecyclePlan } from './lifecycle-plan.js';
import { planAsMermaid } from './mermaid-format.js';
import { planAsText } from './text-format.js';

/** The formats of `formatPlan()`: a report for a terminal, or a Mermaid flowchart. */
export type PlanFormat = 'text' | 'mermaid';

/**
 * Renders a plan. Names stay text in both formats, whatever characters they hold.
 *
 * @example
 * ```ts
 * console.log(formatPlan(processor.plan(), 'text'));
 * ```
 */
export function formatPlan(plan: LifecyclePlan, format: PlanFormat = 'text'): string {
  const checks = new ArgumentChecks('formatPlan()');
  if (!Array.isArray((plan as Partial<LifecyclePlan> | undefined)?.graph)) {
    throw checks.mismatch('the plan', 'the result of LifecycleProcessor.plan()', plan);
  }
  if (format === 'text') return planAsText(plan);
  if (format === 'mermaid') return planAsMermaid(plan);
  throw checks.mismatch('the format', "'text' or 'mermaid'", format);
}
