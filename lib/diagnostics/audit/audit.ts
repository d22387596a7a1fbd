import type { App, AppAudit } from '../../app/app.js';
import type { AuditSetting } from '../../app/settings.js';
import type { CallWatch } from '../../common/call-watch.js';
import { intercept } from '../../common/intercept.js';
import { logEnding, logger } from '../../common/logger.js';
import { Phases } from '../../common/phases.js';
import type { Call } from '../../lifecycle/call.js';
import type { Component } from '../../lifecycle/component.js';
import type { AppProvider } from '../../nest/app-provider.js';
import { type Hook, isBootHook } from '../../nest/hooks.js';
import type { AuditReport } from '../../reports/audit-report.js';
import type { AppWatch } from './app-watch.js';
import { EarlyCalls } from './early-calls.js';
import { countOf, Findings, showEntries, toFinding } from './findings.js';
import { providerOf, watchBuiltInstances, watchOf } from './instances.js';
import { LaterFindings } from './later-findings.js';
import { Scope, scopes } from './scope.js';
import { SignalListeners } from './signal-listeners.js';
import { StopChecks } from './stop-checks.js';
import { findDispatchers, markTrackedWork } from './tracked-work.js';

/*
 * The audit finds the work that a shutdown would lose, because nothing waits for it.
 *
 *   instances.ts, method-wrappers.ts   wrap the methods of all providers and controllers
 *   scope.ts, app-watch.ts             record each call, and what it runs inside of
 *   tracked-work.ts, this file         mark the work that the library or Nest waits for
 *   early-calls.ts, stop-checks.ts     decide which calls are findings
 *   overlapped-jobs.ts                 finds the jobs that fail beside the last hooks
 *   drained-jobs.ts                    clears the jobs that end together with the stop() that has drained them
 *   failed-calls.ts                    names the other calls that fail beside the hooks
 *   closers.ts, closer.ts              follow the hooks and stops, and tell which calls each can know of
 *   indirect-waits.ts, await-tracer.ts see that a hook waits for a call which it has not made itself
 *   untraced-waits.ts, wait-signs.ts   judge the waits that leave no trace of a call, such as polling
 */

export { stopWatching, watchAppsThatImport } from './instances.js';

export function auditApp(app: App, setting: AuditSetting): AppAudit {
  return new Audit(app, setting);
}

class Audit implements AppAudit {
  private readonly watch: AppWatch;
  private readonly signalListeners: SignalListeners;
  private findings: Findings;
  private checks: StopChecks;
  private hasBegunBoot = false;
  private hasCutWorkInFlight = false;

  constructor(
    private readonly app: App,
    private readonly setting: AuditSetting,
  ) {
    const { host } = app.linker;
    this.watch = watchOf(host);
    this.watch.unwatched = new Set(findDispatchers(app));
    this.signalListeners = new SignalListeners(app);
    this.findings = new Findings(setting.ignore);
    this.watch.late = this.checks = new StopChecks(app, this.findings);
    markTrackedWork(app, () => this.checks.noteTrackedEnd());
    intercept(app.gate.workInFlight, 'lose', (lose, args) => {
      this.hasCutWorkInFlight = true;
      return lose(...args);
    });
    void app.explorer.built.then(() => watchBuiltInstances(host));
    app.state.onChange(() => this.onStateChange());
  }

  report(): AuditReport {
    return { findings: this.findings.all.map(toFinding) };
  }

  aroundListenToSignals(signals: readonly string[], listen: () => void): void {
    this.signalListeners.noteListenersOfNest(signals, listen);
  }

  onHookCall(hook: Hook, { instance }: AppProvider): CallWatch {
    const scope = new Scope(undefined);
    scope.waiter = { isGivenUp: () => false };
    scope.setsUp = providerOf(instance, this.watch);
    if (isBootHook(hook)) return watchIn(scope);
    this.watch.beginCountingFailures();
    return watchIn(scope, this.checks.beginCloser(scope, scope.setsUp));
  }

  onComponentCall(component: Component, call: Call): CallWatch {
    const { watch, checks } = this;
    const provider = providerOf(component.instance, watch);
    const scope = new Scope(undefined);
    scope.waiter = { isGivenUp: () => call.isGivenUp };
    if (call.action === 'start') {
      scope.setsUp = provider;
      const endStart = provider && watch.early?.beginStart(scope, provider);
      return watchIn(scope, () => {
        endStart?.();
        if (!provider || call.outcome?.failed) return;
        watch.early?.noteStarted(provider);
        checks.noteStarted(provider);
      });
    }

    // The phases above still finish ordinary work, whose errors say nothing about the shutdown.
    const mayCloseClient = !component.isAfterListen && component.knownPhase < Phases.WORKERS;
    if (mayCloseClient && this.app.state.isShuttingDown) watch.beginCountingFailures();
    const askers = this.findAskers();
    const endStop = checks.beginStop(scope, provider);
    return watchIn(scope, () => {
      if (!component.isDrain && component.hasStop && component.latestStop === call) {
        if (provider) checks.noteStopped(provider, component);
        if (!component.mayBeOutlasted) {
          checks.checkAfterStop(component, provider, watch.runningCalls, askers);
        }
      }
      endStop();
    });
  }

  onLastHooks(): void {
    this.checks.beginLastHooks(this.watch.runningCalls, this.findAskers());
  }

  onShutdownEnd(): void {
    const { watch, checks, findings, app } = this;
    if (!watch.isOpen) return;
    watch.isOpen = false;
    this.onLastHooks();
    checks.checkAtEnd(watch.runningCalls, this.findAskers());

    const { all } = findings;
    const failed = watch.failed?.describe(findings);
    if (all.length === 0) {
      const clean = `Audit: no problems in ${countOf(watch.callCount, 'call')}`;
      logger.log([clean, failed].filter(Boolean).join('. '));
    } else {
      const list = [showEntries(all, this.hasCutWorkInFlight), failed].filter(Boolean).join('\n  ');
      logEnding('warn', `Audit: ${countOf(all.length, 'problem')}\n${list}`);
    }
    watch.failed = undefined;
    const later = new LaterFindings(findings, this.hasCutWorkInFlight);
    // `runApplication()` asks this before the process ends, which is the moment for the final counts.
    app.gate.record.noteFailure('the audit has found problems', () => {
      later.logNewCounts();
      return findings.all.length > 0;
    });
  }

  /** The calls that have asked for a stop or for `close()`. Nobody can await a shutdown that ends the process. */
  private findAskers(): Scope[] {
    return this.app.state.endsProcess ? [] : Scope.runningFrom(scopes.getStore());
  }

  private onStateChange(): void {
    const { stage, stopping } = this.app.state;
    if (stage === 'booting') this.beginBoot();
    if (stage === 'serving' || stopping.aborted) this.endBoot();
  }

  /** One testing module can back several apps, one after another. */
  private beginBoot(): void {
    const { watch } = this;
    this.hasBegunBoot = true;
    if (watch.isOpen) return;
    watch.isOpen = true;
    watch.callCount = 0;
    this.hasCutWorkInFlight = false;
    watch.early = new EarlyCalls();
    this.findings = new Findings(this.setting.ignore);
    watch.late = this.checks = new StopChecks(this.app, this.findings);
  }

  private endBoot(): void {
    const { watch, app } = this;
    const { early } = watch;
    watch.early = undefined;
    early?.end();
    if (!early || !this.hasBegunBoot) return;
    const components = app.components.known.flatMap((component) => {
      const provider = providerOf(component.instance, watch);
      return provider ? [[provider, component] as const] : [];
    });
    early.report(new Map(components), this.findings);
    if (app.state.stage === 'serving') this.signalListeners.log();
  }
}

function watchIn(scope: Scope, onEnd?: () => void): CallWatch {
  return {
    run: (call) => scopes.run(scope, call),
    onEnd(): void {
      scope.end();
      onEnd?.();
    },
  };
}
