/** One collection in the plan, or one list of global guards, interceptors, pipes or filters. */
export interface CollectionPlan {
  /** As given to `@CollectionOrder()`. */
  name: string;
  /** In the order in which they are injected, or run. */
  members: PlannedMember[];
}

/** One member of a collection in the plan, with what decided its place. */
export interface PlannedMember {
  /** The provider's class name or token. */
  name: string;
  /** The Nest module that provides it. */
  module: string;
  /** Its key in the map. */
  key: string;
  /** Its number: the declared one, or what its `getCollectionOrder()` has returned. */
  order: number;
  /** Keys of the members that it declares itself before. */
  before: string[];
  /** Keys of the members that it declares itself after. */
  after: string[];
  /** Targets of `before` and `after` that are not in the collection. */
  ignoredTargets: string[];
  /** Set if its `when` has returned false, so that it is not in the list. */
  leftOut?: boolean;
}
