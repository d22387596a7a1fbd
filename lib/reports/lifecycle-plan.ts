import type { CollectionPlan } from '../collections/collection-plan.js';
import { ArgumentChecks } from '../common/argument-checks.js';
import type { ConstructionPlan } from '../construction/construction-order.js';
import type { BootHook, ClosingHook } from '../nest/hooks.js';
import { planAsMermaid, planAsText } from './formats.js';

/** What will happen and why, as plain data. `formatPlan()` renders it. */
export interface LifecyclePlan {
  /** The boot: phases in the order they start. */
  start: PhasePlan[];
  /** The shutdown, if every component is running: phases in the order they stop. */
  stop: PhasePlan[];
  /** Components that the boot leaves alone. `LifecycleProcessor#start()` starts them. */
  manual: ManualComponent[];
  /** The components, and the ordinary providers through which one depends on another. */
  graph: PlanNode[];
  /** Groups of components that inject each other, and are therefore ordered by phase alone. */
  cycles: PlanSubject[][];
  /**
   * Each collection with its members in order, and the global guards and their siblings if they
   * have a declared order.
   */
  collections: CollectionPlan[];
  /** Providers with construction rules, lowest order first. */
  construction: ConstructionPlan[];
  /** The ways in which work reaches the app, if it has any. */
  entrances?: EntrancePlan[];
  /** The `afterListen` components, if there are any. They start after all of `start`, and stop before all of `stop`. */
  afterListen?: { start: PhasePlan[]; stop: PhasePlan[] };
  /** Nest's own hooks in the order of their calls, if the app has any. A moved hook is listed with its component. */
  hooks?: PlannedHook[];
}

/** One call of one of Nest's lifecycle hooks. */
export interface PlannedHook {
  /** The name of the method. */
  hook: BootHook | ClosingHook;
  /** The provider's class name or token. */
  name: string;
  /** The Nest module that provides it. */
  module: string;
}

/** One way in which work reaches the app, such as the HTTP server or a queue. */
export interface EntrancePlan {
  /** What the log calls it, such as `HTTP server`. */
  name: string;
  /** The phase in which it drains. Work in flight has none. */
  phase?: number;
  /** The classes of its handlers, where they are known. */
  handlers: string[];
  /** The hooks of Nest's that `provideEntrance()` has moved, if any. */
  movedHooks?: string[];
  /** Set while `skipPhases` holds it back. */
  skipped?: boolean;
}

/** A component or an ordinary provider that the plan mentions. */
export interface PlanSubject {
  /** Its index in `graph`. Unlike a name, it is unique. */
  id: number;
  /** The provider's class name or token, or the name given to `register()`. */
  name: string;
  /** The Nest module that provides it. A component added with `register()` has none. */
  module?: string;
}

/** A component that the boot does not start. */
export interface ManualComponent extends PlanSubject {
  /** Its phase, if it is left alone because `skipPhases` lists that. */
  skippedPhase?: number;
}

/** One provider in the plan's graph of dependencies. */
export interface PlanNode extends PlanSubject {
  /** The phase of a component. An ordinary provider has none. */
  phase?: number;
  /** The ids of its direct dependencies. */
  dependsOn: number[];
  /** The names of its `@Background()` methods, if it has any. */
  background?: string[];
  /** The hooks of Nest's that `provideLifecycle()` has made its start and its stop, if any. */
  movedHooks?: { start: string[]; stop: string[] };
}

/** The components that start, or stop, in one phase. */
export interface PhasePlan {
  /** The phase in which they are really called, after dependencies have moved them. */
  phase: number;
  /** Set where these components stay up until Nest has called that hook, since one of the hooks needs them. */
  after?: 'onModuleDestroy' | 'beforeApplicationShutdown';
  /** Set where these components stop early, since they inject a provider that has this hook. */
  before?: 'onModuleDestroy';
  /** How many of the plan's `hooks` are called before this phase, if the plan has any. */
  hooksBefore?: number;
  /** In the order of the calls, if each finished at once. */
  components: PlannedComponent[];
}

/** A component in a phase of the plan, with the reason if that is not its own phase. */
export interface PlannedComponent extends PlanSubject {
  /** Its own phase, before any dependency moves it. */
  declaredPhase: number;
  /** The component that brought it to this phase: a dependent at start, a dependency at stop. */
  movedBy?: PlanSubject;
  /** Its own neighbour on the way to `movedBy`, if the two are not linked directly. */
  through?: PlanSubject;
}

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
