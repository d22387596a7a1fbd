import { constants } from 'node:os';
import type { ErrorSource } from '../app/process-owner.js';
import { ArgumentChecks } from '../common/argument-checks.js';
import { isUnset, unquote } from '../common/typed-values.js';
import type { ProbeAddress } from './probe-server.js';

/** The second argument of `runApplication()`. */
export interface RunApplicationOptions {
  /**
   * The signals that shut the app down, as a list or as comma-separated text.
   * @default ['SIGTERM', 'SIGINT']
   */
  signals?: readonly string[] | string;
  /**
   * A small server that answers `/livez`, `/startupz` and `/readyz`, from before the boot until the process ends.
   * @default none
   */
  probes?: ProbeOptions;
  /**
   * Gets each error that the library catches and would otherwise only log, for example to send it to Sentry.
   * If the function returns a promise, the exit waits for that promise for up to 10 s.
   * @default none: a failed `bootstrap` reaches the process's `unhandledRejection` listeners
   */
  onError?: (error: unknown, context: { source: ErrorSource }) => unknown;
  /**
   * Called once, after the last hook of the last app, for example to flush traces. It is awaited for up to
   * 10 s. `exitCode` is undefined if the process is to end by a signal.
   * @default none
   */
  beforeExit?: (context: { exitCode: number | undefined }) => unknown;
}

/** Where the server for probes listens. */
export interface ProbeOptions {
  /**
   * A number, or text as it comes from the environment. Unset or blank means no server.
   * @default none
   */
  port?: number | string;
  /**
   * The address to listen on.
   * @default every address, since Kubernetes probes a pod from outside
   */
  host?: string;
}

export interface ProcessSettings extends Pick<RunApplicationOptions, 'onError' | 'beforeExit'> {
  readonly signals: readonly string[];
  readonly probes?: ProbeAddress;
}

const checks = new ArgumentChecks('runApplication()', 'INVALID_OPTION');

export function resolveProcessSettings(
  bootstrap: unknown,
  options: RunApplicationOptions,
): ProcessSettings {
  checks.function('bootstrap', bootstrap);
  checks.options(options, ['signals', 'probes', 'onError', 'beforeExit']);
  const { signals, probes = {}, onError, beforeExit } = options;
  if (onError !== undefined) checks.function('onError', onError);
  if (beforeExit !== undefined) checks.function('beforeExit', beforeExit);
  new ArgumentChecks('runApplication(), in probes', 'INVALID_OPTION').options(probes, [
    'port',
    'host',
  ]);
  const host = isUnset(probes.host) ? undefined : unquote(checks.name('probes.host', probes.host));
  return {
    onError,
    beforeExit,
    signals: isUnset(signals) ? ['SIGTERM', 'SIGINT'] : checkSignals(signals),
    probes: isUnset(probes.port) ? undefined : { port: checkPort(probes.port), host },
  };
}

function checkSignals(value: unknown): string[] {
  const items = typeof value === 'string' ? unquote(value).split(',') : value;
  if (!Array.isArray(items)) {
    throw checks.mismatch('signals', "a list such as ['SIGTERM', 'SIGINT']", value);
  }
  return items.map((item) => {
    const signal = typeof item === 'string' ? unquote(item).toUpperCase() : '';
    if (Object.hasOwn(constants.signals, signal) && !['SIGKILL', 'SIGSTOP'].includes(signal)) {
      return signal;
    }
    throw checks.mismatch(
      'each of signals',
      "a signal that a process can listen to, such as 'SIGTERM'",
      item,
    );
  });
}

function checkPort(value: unknown): number {
  const port =
    typeof value === 'string' && /^\d+$/.test(unquote(value)) ? Number(unquote(value)) : value;
  if (typeof port === 'number' && Number.isInteger(port) && port >= 0 && port <= 65_535) {
    return port;
  }
  throw checks.mismatch('probes.port', 'a whole number from 0 to 65535', value);
}
