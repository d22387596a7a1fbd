export { OrderedLifecycleModule } from './app/ordered-lifecycle.module.js';
export { ApplicationLifetime } from './app/application-lifetime.js';
export type {
  OrderedLifecycleAsyncOptions,
  OrderedLifecycleOptions,
  OrderedLifecycleOptionsFactory,
} from './app/options.js';

export { provideEntrance, type ProvideEntranceOptions } from './entrances/provide-entrance.js';
export { runApplication } from './process/run-application.js';
export type { ProbeOptions, RunApplicationOptions } from './process/run-options.js';
export type { ErrorSource } from './app/process-owner.js';
export type { Integrations } from './integrations/catalogue.js';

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

export { Background, type BackgroundOptions } from './lifecycle/background.decorator.js';
export type { ComponentOptions } from './lifecycle/component-definition.js';
export type { ComponentRegistration } from './lifecycle/component-definition.js';
export type {
  LifecycleContext,
  LifecycleReason,
  LifecycleResult,
} from './lifecycle/lifecycle.decorators.js';
export {
  Lifecycle,
  Phase,
  type PhaseOptions,
  type SmartLifecycle,
} from './lifecycle/lifecycle.decorators.js';
export { Phases } from './common/phases.js';
export { provideLifecycle, type ProvideLifecycleOptions } from './lifecycle/provide-lifecycle.js';
export type { BootHook, ClosingHook } from './nest/hooks.js';

export type {
  ComponentState,
  ComponentStatus,
  LifecycleComponent,
  StopReport,
} from './lifecycle/component-status.js';
export type {
  ComponentBeginEvent,
  ComponentEndEvent,
  LifecycleEvent,
  PhaseBeginEvent,
  PhaseReportEvent,
} from './lifecycle/events.js';
export { LifecycleProcessor } from './lifecycle/lifecycle-processor.js';
export { LifecycleStartError } from './common/errors.js';
export type { PhaseTimeouts } from './lifecycle/shutdown-timeouts.js';

export { type LifecycleHealth, LifecycleHealthIndicator } from './lifecycle/lifecycle.health.js';

export { formatPlan, type PlanFormat } from './reports/lifecycle-plan.js';
export type {
  EntrancePlan,
  LifecyclePlan,
  ManualComponent,
  PhasePlan,
  PlannedComponent,
  PlannedHook,
  PlanNode,
  PlanSubject,
} from './reports/lifecycle-plan.js';

export type { CollectionPlan, PlannedMember } from './collections/collection-plan.js';
export type { ConstructionPlan } from './construction/construction-order.js';

export type { AuditFinding, AuditReport } from './reports/audit-report.js';

export { formatTimeline, type TimelineFormat } from './reports/timeline.js';
export type { Timeline, TimelineSpan } from './reports/timeline.js';
export type { SpanKind } from './reports/recording.js';

export type { Duration } from './common/duration.js';
export { OrderedLifecycleError, type OrderedLifecycleErrorCode } from './common/errors.js';
export type { ProviderToken, TokenReference } from './common/token.js';
