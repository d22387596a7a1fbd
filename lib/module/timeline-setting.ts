import { writeFileSync } from 'node:fs';
import { extname, resolve } from 'node:path';
import type { Provider } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { logger } from '../common/logger.js';
import { printable, showError } from '../common/text.js';
import { booleanOf, isBlank, unquote } from '../common/typed-values.js';
import {
  recordConstructions,
  type RecordedApp,
  recordedAppOf,
  setRecordedApp,
} from '../nest/construction-spans.js';
import { injectedBy } from '../nest/injections.js';
import type { NestModule, Wrapper } from '../nest/nest-internals.js';
import { formatTimeline, type TimelineFormat } from '../reports/format-timeline.js';
import { buildTimeline, type Timeline } from '../reports/timeline.js';
import { Recording } from '../run/recording.js';
import type { App, Core } from './core.js';

export interface TimelineSetting {
  readonly file?: { readonly path: string; readonly format: TimelineFormat };
}

const VARIABLE = 'NEST_LIFECYCLE_TIMELINE';
const EARLY_SETTING = 'nestjs-ordered-lifecycle:timeline';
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

/** Lets the recording begin with the app's first provider, long before the options are built. */
export function provideEarlyTimeline(option: unknown): Provider[] {
  try {
    const setting = checkTimeline(new ArgumentChecks(''), option);
    if (!setting) return [];
    recordConstructions(findEarlyRecording);
    return [{ provide: EARLY_SETTING, useValue: setting }];
  } catch {
    // The boot reports it, with the other options.
    return [];
  }
}

/** The options are known now, and override what the environment variable has begun. */
export function connectTimeline({ run, linker }: Core, setting: TimelineSetting | undefined): void {
  if (setting) recordConstructions(findEarlyRecording);
  const app = setting && recordedApp(setting, recordedAppOf(linker.host)?.recording);
  setRecordedApp(linker.host, app);
  run.recording = app?.recording;
}

/** Synchronous, since the process may end right after. */
function writeTimeline({ file }: TimelineSetting, getTimeline: () => Timeline): void {
  if (!file) return;
  try {
    writeFileSync(file.path, `${formatTimeline(getTimeline(), file.format)}\n`);
  } catch (error) {
    logger.warn(
      `The timeline could not be written to ${printable(file.path)}: ${showError(error)}`,
    );
  }
}

function findEarlyRecording(modules: readonly NestModule[]): RecordedApp | undefined {
  const setting = modules
    .find(({ providers }) => providers.has(EARLY_SETTING))
    ?.getProviderByKey<TimelineSetting>(EARLY_SETTING).instance;
  return setting ? recordedApp(setting) : undefined;
}

function recordedApp(setting: TimelineSetting, recording = new Recording()): RecordedApp {
  const getTimeline = (): Timeline =>
    buildTimeline(recording, (subject) => injectedBy(subject as Wrapper));
  return {
    recording,
    onFailure: setting.file && ((): void => writeTimeline(setting, getTimeline)),
  };
}

/** At the end of a boot, failed or not, and of a shutdown. */
export function pauseTimeline({ run, settings, processor }: App): void {
  if (!run.recording?.isOn || !settings.timeline) return;
  run.recording.isOn = false;
  writeTimeline(settings.timeline, () => processor.timeline());
}
