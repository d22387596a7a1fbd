import { extname, resolve } from 'node:path';
import type { ArgumentChecks } from '../common/argument-checks.js';
import { booleanOf, isBlank, unquote } from '../common/typed-values.js';
import type { TimelineFormat } from '../reports/format-timeline.js';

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
