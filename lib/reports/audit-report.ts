/** What the audit has found so far, as plain data. */
export interface AuditReport {
  /** In the order in which each was first seen. */
  findings: AuditFinding[];
}

/** Calls of one method that came at the wrong time, or that nothing waited for. */
export interface AuditFinding {
  /**
   * `early`: called during the boot, before its component had started. `late`: called after its
   * component had stopped, or once the `onApplicationShutdown` hooks had begun. `unfinished`: still
   * running when a component that its provider injects had stopped, or when the last hook had ended.
   */
  kind: 'early' | 'late' | 'unfinished';
  /** Such as `'ReportJob#run'`. The option `audit.ignore` takes this name. */
  name: string;
  /** The Nest module of its provider. */
  module: string;
  /** How many calls it was. */
  count: number;
  /** The component that had not started, or had stopped. */
  component?: string;
  /** The method that set the call off, directly or through a timer or a callback. */
  startedBy?: string;
}
