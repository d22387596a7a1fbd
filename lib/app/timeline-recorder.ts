import { writeFileSync } from 'node:fs';
import type { Provider } from '@nestjs/common';
import { showError } from '../common/error-text.js';
import { logger } from '../common/logger.js';
import { printable } from '../common/text.js';
import {
  recordConstructions,
  type RecordedApp,
  recordedAppOf,
  setRecordedApp,
} from '../nest/construction-spans.js';
import { injectedBy } from '../nest/injections.js';
import type { NestModule } from '../nest/nest-internals.js';
import { Recording } from '../reports/recording.js';
import { buildTimeline, formatTimeline, type Timeline } from '../reports/timeline.js';
import type { App } from './app.js';
import { resolveSetting, type TimelineSetting } from './settings.js';

const EARLY_SETTING = 'nestjs-ordered-lifecycle:timeline';

/** Lets the recording begin with the app's first provider, long before the options are built. */
export function provideEarlyTimeline(option: unknown): Provider[] {
  try {
    const setting = resolveSetting('timeline', option);
    if (!setting) return [];
    recordConstructions(findEarlyRecording);
    return [{ provide: EARLY_SETTING, useValue: setting }];
  } catch {
    // The boot reports a wrong value, together with those of the other options.
    return [];
  }
}

/** The options are known now, and override what the environment variable has begun. */
export function startTimeline(
  host: NestModule,
  setting: TimelineSetting | undefined,
): Recording | undefined {
  if (setting) recordConstructions(findEarlyRecording);
  const app = setting && recordedApp(setting, recordedAppOf(host)?.recording);
  setRecordedApp(host, app);
  return app?.recording;
}

/** The file is written synchronously, since the process may end right after. */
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
  const getTimeline = (): Timeline => buildTimeline(recording, injectedBy);
  return {
    recording,
    onFailure: setting.file && ((): void => writeTimeline(setting, getTimeline)),
  };
}

/** Stops recording and reports: at the end of a boot, failed or not, and at the end of a shutdown. */
export function pauseTimeline({ state, settings, processor }: App): void {
  if (!state.recording?.isOn || !settings.timeline) return;
  state.recording.isOn = false;
  writeTimeline(settings.timeline, () => processor.timeline());
}

/** Records again: at the beginning of a boot, and of a shutdown. */
export function resumeTimeline({ state }: App): void {
  if (state.recording) state.recording.isOn = true;
}
