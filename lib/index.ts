export { OrderedLifecycleModule } from './module/ordered-lifecycle.module.js';
export { ApplicationLifetime } from './module/application-lifetime.js';
export type {
  OrderedLifecycleAsyncOptions,
  OrderedLifecycleOptions,
  OrderedLifecycleOptionsFactory,
} from './module/options.js';

export {
  type EntranceCall,
  provideEntrance,
  type ProvideEntranceOptions,
} from './entrances/provide-entrance.js';
export { runApplication } from './process/run-application.js';
export type { ProbeOptions, RunApplicationOptions } from './process/run-options.js';
export type { Integrations } from './adapters/catalogue.js';

export {
  type CollectionHandle,
  type CollectionName,
  defineCollection,
} from './collections/collection-handle.js';
export {
  getCollectionToken,
  OrderedCollection,
  type OrderedCollectionOptions,
} from './collections/collection-token.js';
export {
  type CollectionMemberOptions,
  CollectionOrder,
  type MemberDecorator,
  type MemberKey,
  type OrderedMember,
  provideCollectionMember,
} from './collections/membership.js';
export { OrderedCollections } from './collections/ordered-collections.service.js';

export {
  DependsOn,
  type InstantiationOptions,
  InstantiationOrder,
  withInstantiationOrder,
} from './construction/construction-rule.js';

export { Background, type BackgroundOptions } from './components/background.decorator.js';
export type { ComponentOptions } from './components/component-options.js';
export type { ComponentRegistration } from './components/component-registration.js';
export type {
  LifecycleContext,
  LifecycleReason,
  LifecycleResult,
} from './components/lifecycle-context.js';
export {
  Lifecycle,
  Phase,
  type PhaseOptions,
  type SmartLifecycle,
} from './components/lifecycle.decorators.js';
export { Phases } from './run/phases.js';
export {
  type InstanceCall,
  provideLifecycle,
  type ProvideLifecycleOptions,
} from './components/provide-lifecycle.js';
export type { BootHook, ClosingHook } from './nest/hooks.js';

export type {
  ComponentState,
  ComponentStatus,
  LifecycleComponent,
  StopReport,
} from './steps/component-status.js';
export type {
  ComponentBeginEvent,
  ComponentEndEvent,
  LifecycleEvent,
  LifecycleEventBase,
  PhaseBeginEvent,
  PhaseReportEvent,
} from './steps/lifecycle-events.js';
export { LifecycleProcessor } from './processor/lifecycle-processor.js';
export { LifecycleStartError } from './steps/lifecycle-start.error.js';
export type { PhaseTimeouts } from './run/shutdown-timeouts.js';

export { type LifecycleHealth, LifecycleHealthIndicator } from './processor/lifecycle.health.js';

export { formatPlan, type PlanFormat } from './reports/format-plan.js';
export type {
  EntrancePlan,
  LifecyclePlan,
  ManualComponent,
  PhasePlan,
  PlannedComponent,
  PlanNode,
  PlanSubject,
} from './reports/lifecycle-plan.js';

export type { CollectionPlan, PlannedMember } from './collections/collection-plan.js';
export type { ConstructionPlan } from './construction/construction-order.js';

export { formatTimeline, type TimelineFormat } from './reports/format-timeline.js';
export type { Timeline, TimelineSpan } from './reports/timeline.js';
export type { SpanKind } from './run/recording.js';

export type { Duration } from './common/duration.js';
export {
  OrderedLifecycleError,
  type OrderedLifecycleErrorCode,
} from './common/ordered-lifecycle.error.js';
export type { ProviderToken, TokenReference } from './common/token.js';
