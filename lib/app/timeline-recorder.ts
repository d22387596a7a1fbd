import { writeFileSync } from 'node:fs';
import type { Provider } from '@nestjs/common';
import { ArgumentChecks } from '../common/argument-checks.js';
import { logger } from '../common/logger.js';
import { printable, showError } from '../common/text.js';
import {
  recordConstructions,
  type RecordedApp,
  recordedAppOf,
  setRecordedApp,
} from '../nest/construction-spans.js';
import { injectedBy } from '../nest/injections.js';
import type { NestModule, Wrapper } from '../nest/nest-internals.js';
import { Recording } from '../reports/recording.js';
import { buildTimeline, formatTimeline, type Timeline } from '../reports/timeline.js';
import type { App, Core } from './providers.js';
import { checkTimeline, type TimelineSetting } from './settings.js';

const EARLY_SETTING = 'nestjs-ordered-lifecycle:timeline';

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
