import { extname, resolve } from 'node:path';
import type { Type } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { parseDuration } from '../common/duration.js';
import { parsePhases } from '../common/phases.js';
import {
  booleanOf,
  isUnset,
  parseBoolean,
  parseCount,
  unquote,
  wordOf,
} from '../common/typed-values.js';
import type { IsLongLived } from '../http/streams.js';
import {
  INTEGRATION_KEYS,
  type IntegrationKey,
  type Integrations,
} from '../integrations/catalogue.js';
import { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import { parsePhaseTimeouts } from '../lifecycle/shutdown-timeouts.js';
import type { TimelineFormat } from '../reports/timeline.js';
import type { OrderedLifecycleOptions } from './options.js';

export interface TimelineSetting {
  readonly file?: { readonly path: string; readonly format: TimelineFormat };
}

export interface AuditSetting {
  /** Names such as `Cache#warm` or `Cache`. */
  readonly ignore: ReadonlySet<string>;
}

interface Option<T> {
  /** Takes the option's name for its errors, and a value that is neither unset nor blank. */
  parse(checks: ArgumentChecks, name: string, value: unknown): T;
  /** Without a default, the setting of an unset option is `undefined`. */
  readonly default?: T;
  /** The environment variable that is read if the option is unset. */
  readonly variable?: string;
}

const STOP_HOOKS = ['beforeApplicationShutdown', 'onModuleDestroy'] as const;
const TIMELINE_FORMATS: Record<string, TimelineFormat | undefined> = {
  '.txt': 'text',
  '.svg': 'svg',
  '.json': 'trace',
};

/** Every option of `forRoot()`: how it is read, and its default. options.ts documents them. */
const OPTIONS = {
  timeoutPerShutdownPhase: { parse: requireDuration },
  timeoutsForShutdownPhases: { parse: parsePhaseTimeouts },
  shutdownTimeout: { parse: requireDuration },
  timeoutPerStartupPhase: { parse: requireDuration, default: Infinity },
  concurrency: { parse: parseCount, default: Infinity },
  stopOn: { parse: parseStopOn },
  drainHttp: { parse: parseBoolean },
  isLongLived: { parse: parseIsLongLived },
  preStopDelay: { parse: requireDuration },
  integrations: { parse: parseIntegrations, default: INTEGRATION_KEYS },
  skipPhases: { parse: parsePhases, default: new Set<number>() },
  exit: { parse: parseOnRefresh, variable: 'NEST_LIFECYCLE_EXIT' },
  checkpoint: { parse: parseCheckpoint, variable: 'NEST_LIFECYCLE_CHECKPOINT' },
  processor: { parse: parseProcessor, default: LifecycleProcessor },
  timeline: { parse: parseTimeline, variable: 'NEST_LIFECYCLE_TIMELINE' },
  audit: { parse: parseAudit, variable: 'NEST_LIFECYCLE_AUDIT' },
} satisfies Record<keyof OrderedLifecycleOptions, Option<unknown>>;

type OptionName = keyof typeof OPTIONS;

/** The options, checked and with their defaults. Durations are in milliseconds. */
export type Settings = {
  readonly [Name in OptionName]:
    | ReturnType<(typeof OPTIONS)[Name]['parse']>
    | ((typeof OPTIONS)[Name] extends { default: unknown } ? never : undefined);
};

const checks = new ArgumentChecks('OrderedLifecycleModule', 'INVALID_OPTION');

export function resolveSettings(options: OrderedLifecycleOptions = {}): Settings {
  const names = Object.keys(OPTIONS) as OptionName[];
  checks.options(options, names);
  return Object.fromEntries(
    names.map((name) => [name, resolveSetting(name, options[name])]),
  ) as Settings;
}

export function resolveSetting<Name extends OptionName>(
  name: Name,
  value: unknown,
): Settings[Name] {
  const option = OPTIONS[name] as Option<unknown> as Option<Settings[Name]>;
  if (!isUnset(value)) return option.parse(checks, name, value);
  const fromEnvironment = option.variable && process.env[option.variable];
  return isUnset(fromEnvironment)
    ? (option.default as Settings[Name])
    : option.parse(checks, `the environment variable ${option.variable}`, fromEnvironment);
}

export function isProcessorSubclass(value: unknown): value is Type<LifecycleProcessor> {
  return typeof value === 'function' && value.prototype instanceof LifecycleProcessor;
}

function requireDuration(checks: ArgumentChecks, name: string, value: unknown): number {
  return parseDuration(checks, name, value) as number;
}

function parseStopOn(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): (typeof STOP_HOOKS)[number] {
  const hook = STOP_HOOKS.find((each) => each.toLowerCase() === wordOf(value));
  if (hook) return hook;
  throw checks.mismatch(name, "'beforeApplicationShutdown' or 'onModuleDestroy'", value);
}

function parseIsLongLived(checks: ArgumentChecks, name: string, value: unknown): IsLongLived {
  checks.function(name, value);
  return value as IsLongLived;
}

function parseIntegrations(checks: ArgumentChecks, name: string, value: unknown): IntegrationKey[] {
  if (typeof value !== 'object') return parseBoolean(checks, name, value) ? INTEGRATION_KEYS : [];
  const inner = new ArgumentChecks(`${checks.site}, in ${name}`, 'INVALID_OPTION');
  inner.options(value, INTEGRATION_KEYS);
  return INTEGRATION_KEYS.filter((key) => {
    const setting = (value as Integrations)[key];
    return isUnset(setting) || parseBoolean(checks, `${name}.${key}`, setting);
  });
}

function parseOnRefresh(checks: ArgumentChecks, name: string, value: unknown): 'onRefresh' {
  if (wordOf(value) === 'onrefresh') return 'onRefresh';
  throw checks.mismatch(name, name === 'exit' ? "'onRefresh'" : "'onRefresh' or empty", value);
}

function parseCheckpoint(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): 'onRefresh' | (() => unknown) {
  if (typeof value === 'function') return value as () => unknown;
  if (name !== 'checkpoint' || wordOf(value) === 'onrefresh') {
    return parseOnRefresh(checks, name, value);
  }
  throw checks.mismatch(name, "'onRefresh' or a function", value);
}

function parseProcessor(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): Type<LifecycleProcessor> {
  if (value === LifecycleProcessor || isProcessorSubclass(value)) {
    return value as Type<LifecycleProcessor>;
  }
  throw checks.mismatch(name, 'a class that extends LifecycleProcessor', value);
}

/** Returns `undefined` if the audit is off. */
function parseAudit(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): AuditSetting | undefined {
  const isOn = booleanOf(value);
  if (isOn !== undefined) return isOn ? { ignore: new Set() } : undefined;
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    const accepted = name === 'audit' ? 'true, false or { ignore: [...] }' : 'true or false';
    throw checks.mismatch(name, accepted, value);
  }
  const inner = new ArgumentChecks(`${checks.site}, in ${name}`, 'INVALID_OPTION');
  inner.options(value, ['ignore']);
  const { ignore = [] } = value as { ignore?: unknown };
  if (!Array.isArray(ignore)) {
    throw inner.mismatch('ignore', "a list of names, such as ['Cache#warm', 'Metrics']", ignore);
  }
  const names = Array.from(ignore, (each, index) => inner.name(`ignore[${index}]`, each));
  // People also write a method as `Cache.warm` or `Cache#warm()`.
  const spellingsOf = (text: string): string[] => [text, text.replace(/\.(?=[^.]*$)/, '#')];
  return {
    ignore: new Set(names.flatMap((each) => spellingsOf(each.trim().replace(/\(\)$/, '')))),
  };
}

/** Returns `undefined` if the timeline is off. */
function parseTimeline(
  checks: ArgumentChecks,
  name: string,
  value: unknown,
): TimelineSetting | undefined {
  const text = typeof value === 'string' ? unquote(value) : '';
  const format = TIMELINE_FORMATS[extname(text).toLowerCase()];
  if (format) return { file: { path: resolve(text), format } };
  const isOn = booleanOf(value);
  if (isOn !== undefined) return isOn ? {} : undefined;
  throw checks.mismatch(
    name,
    'true, false, or a file name that ends in .txt, .svg or .json',
    value,
  );
}
