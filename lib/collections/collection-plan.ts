export interface CollectionPlan {
  name: string;
  members: PlannedMember[];
}

export interface PlannedMember {
  name: string;
  module: string;
  key: string;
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
