import { extname, resolve } from 'node:path';
import { types } from 'node:util';
import type { Type } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { parseDuration } from '../common/duration.js';
import { logger } from '../common/logger.js';
import { parsePhases } from '../common/phases.js';
import { booleanOf, isBlank, parseBoolean, parseCount, unquote } from '../common/typed-values.js';
import type { HttpSettings } from '../http/http-servers.js';
import {
  INTEGRATION_KEYS,
  type IntegrationKey,
  type Integrations,
} from '../integrations/catalogue.js';
import { LifecycleProcessor } from '../lifecycle/lifecycle-processor.js';
import { parsePhaseTimeouts, type TimeoutTable } from '../lifecycle/shutdown-timeouts.js';
import type { TimelineFormat } from '../reports/timeline.js';
import type { OrderedLifecycleOptions } from './options.js';

/** The options, checked and with their defaults. Durations are in milliseconds. */
export interface Settings
  extends RunSettings, HttpSettings, Pick<OrderedLifecycleOptions, 'exit' | 'checkpoint'> {
  readonly integrations: readonly IntegrationKey[];
  readonly processor: Type<LifecycleProcessor>;
  readonly timeline?: TimelineSetting;
}

const OPTION_NAMES: readonly (keyof OrderedLifecycleOptions)[] = [
  'timeoutPerShutdownPhase',
  'timeoutsForShutdownPhases',
  'shutdownTimeout',
  'timeoutPerStartupPhase',
  'concurrency',
  'stopOn',
  'drainHttp',
  'isLongLived',
  'preStopDelay',
  'integrations',
  'skipPhases',
  'exit',
  'checkpoint',
  'processor',
  'timeline',
];

const STOP_HOOKS = ['beforeApplicationShutdown', 'onModuleDestroy'] as const;

const checks = new ArgumentChecks('OrderedLifecycleModule', 'INVALID_OPTION');

export function resolveSettings(written: OrderedLifecycleOptions = {}): Settings {
  const options = asRecord('The options', written);
  checks.options(options, OPTION_NAMES);
  const given = <Name extends keyof OrderedLifecycleOptions>(
    name: Name,
  ): OrderedLifecycleOptions[Name] => (isBlank(options[name]) ? undefined : options[name]);
  const duration = (name: keyof OrderedLifecycleOptions): number | undefined =>
    parseDuration(checks, name, options[name]);
  const checked = <T>(
    name: keyof OrderedLifecycleOptions,
    fallback: T,
    check: (value: unknown) => T,
  ): T => (given(name) === undefined ? fallback : check(given(name)));

  return {
    timeouts: {
      perPhase: duration('timeoutPerShutdownPhase'),
      byPhase: checked<TimeoutTable['byPhase']>('timeoutsForShutdownPhases', new Map(), (value) =>
        parsePhaseTimeouts(checks, 'timeoutsForShutdownPhases', value),
      ),
    },
    shutdownTimeout: duration('shutdownTimeout'),
    timeoutPerStartupPhase: duration('timeoutPerStartupPhase') ?? Infinity,
    preStopDelay: duration('preStopDelay') ?? 0,
    concurrency: checked('concurrency', Infinity, (value) =>
      parseCount(checks, 'concurrency', value),
    ),
    stopOn: checked('stopOn', undefined, checkStopOn),
    drainHttp: checked('drainHttp', undefined, (value) => parseBoolean(checks, 'drainHttp', value)),
    integrations: checked('integrations', INTEGRATION_KEYS, checkIntegrations),
    skipPhases: checked('skipPhases', new Set<number>(), (value) =>
      parsePhases(checks, 'skipPhases', value),
    ),
    isLongLived: checked('isLongLived', undefined, (value) => {
      checks.function('isLongLived', value);
      return options.isLongLived;
    }),
    exit: checkTrigger('exit', given('exit'), "'onRefresh'"),
    checkpoint:
      typeof options.checkpoint === 'function'
        ? options.checkpoint
        : checkTrigger('checkpoint', given('checkpoint'), "'onRefresh' or a function"),
    processor: checked('processor', LifecycleProcessor, checkProcessor),
    timeline: checkTimeline(checks, options.timeline),
  };
}

/** A Map has no keys of the kind that are read here, and nor has a Set. */
function asRecord<T>(name: string, value: T): T {
  if (types.isMap(value)) return Object.fromEntries(value) as T;
  if (types.isSet(value)) {
    logger.warn(`${name} cannot be a Set, which is ignored. Write an object.`);
  }
  return value;
}

function checkIntegrations(written: unknown): IntegrationKey[] {
  const value = asRecord('The option integrations', written);
  if (typeof value !== 'object') {
    return parseBoolean(checks, 'integrations', value) ? INTEGRATION_KEYS : [];
  }
  new ArgumentChecks('OrderedLifecycleModule, in integrations', 'INVALID_OPTION').options(
    value,
    INTEGRATION_KEYS,
  );
  return INTEGRATION_KEYS.filter((key) => {
    const setting = (value as Integrations)[key];
    return (
      setting === undefined ||
      isBlank(setting) ||
      parseBoolean(checks, `integrations.${key}`, setting)
    );
  });
}

function checkStopOn(value: unknown): Settings['stopOn'] {
  const word = typeof value === 'string' ? unquote(value).toLowerCase() : '';
  const hook = STOP_HOOKS.find((name) => name.toLowerCase() === word);
  if (hook) return hook;
  throw checks.mismatch('stopOn', "'beforeApplicationShutdown' or 'onModuleDestroy'", value);
}

function checkTrigger(
  name: 'exit' | 'checkpoint',
  option: unknown,
  accepted: string,
): 'onRefresh' | undefined {
  const variable = `NEST_LIFECYCLE_${name.toUpperCase()}`;
  const value = option === undefined ? process.env[variable] : option;
  if (value === undefined || isBlank(value)) return undefined;
  if (typeof value === 'string' && unquote(value).toLowerCase() === 'onrefresh') return 'onRefresh';
  throw option === undefined
    ? checks.mismatch(`the environment variable ${variable}`, "'onRefresh' or empty", value)
    : checks.mismatch(name, accepted, value);
}

export function isProcessorSubclass(value: unknown): value is Type<LifecycleProcessor> {
  return typeof value === 'function' && value.prototype instanceof LifecycleProcessor;
}

function checkProcessor(value: unknown): Type<LifecycleProcessor> {
  if (value === LifecycleProcessor || isProcessorSubclass(value)) {
    return value as Type<LifecycleProcessor>;
  }
  throw checks.mismatch('processor', 'a class that extends LifecycleProcessor', value);
}

/** The options that a boot and a shutdown go by, checked and in milliseconds. */
export interface RunSettings {
  readonly timeouts: TimeoutTable;
  readonly shutdownTimeout?: number;
  readonly timeoutPerStartupPhase: number;
  readonly preStopDelay: number;
  readonly concurrency: number;
  readonly skipPhases: ReadonlySet<number>;
  readonly stopOn?: 'beforeApplicationShutdown' | 'onModuleDestroy';
}

export const DEFAULT_SETTINGS: RunSettings = {
  timeouts: { byPhase: new Map() },
  timeoutPerStartupPhase: Infinity,
  preStopDelay: 0,
  concurrency: Infinity,
  skipPhases: new Set(),
};

export interface TimelineSetting {
  readonly file?: { readonly path: string; readonly format: TimelineFormat };
}

const VARIABLE = 'NEST_LIFECYCLE_TIMELINE';
const FORMATS: Record<string, TimelineFormat | undefined> = {
  '.txt': 'text',
  '.svg': 'svg',
  '.json': 'trace',
};

/** Gives nothing if the timeline is off. */
export function checkTimeline(
  checks: ArgumentChecks,
  option: unknown,
): TimelineSetting | undefined {
  const isSet = option !== undefined && !isBlank(option);
  const value = isSet ? option : process.env[VARIABLE];
  if (value === undefined || isBlank(value)) return undefined;
  const text = typeof value === 'string' ? unquote(value) : '';
  const format = FORMATS[extname(text).toLowerCase()];
  if (format) return { file: { path: resolve(text), format } };
  const isOn = booleanOf(value);
  if (isOn !== undefined) return isOn ? {} : undefined;
  throw checks.mismatch(
    isSet ? 'timeline' : `the environment variable ${VARIABLE}`,
    'true, false, or a file name that ends in .txt, .svg or .json',
    value,
  );
}
