import { ignore } from '../../common/promises.js';
import { waitForNetwork } from '../../common/wait.js';
import type { Admission } from '../../entrances/admissions.js';
import type { Answer } from '../../entrances/answers.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { Runs } from '../../entrances/runs.js';
import type { AdapterContext } from '../adapter.js';
import type { Handler } from '../handlers.js';

/** A broker that is away must not hold the drain. */
const ROUND_TRIP_TIME = 1000;

export type MessageHandler = Handler & { isEventHandler?: boolean; next?: MessageHandler };

/** What every transport has, built in or custom. */
export interface TransportServer {
  readonly options?: Record<string, unknown>;
  listen(callback: (...args: unknown[]) => void): unknown;
  close(): unknown;
  addHandler(pattern: unknown, handler: MessageHandler, ...rest: unknown[]): unknown;
  getHandlers(): Map<unknown, MessageHandler>;
}

/** What the entrance offers to the driver of its transport. */
export interface DriverContext extends Pick<AdapterContext, 'has'> {
  readonly runs: Runs;
  /** Nest's own `close()` of the transport. It runs once, however often it is asked for. */
  close(): Promise<void>;
  /** Whether every handler may run. All must be ready, since any of them may get the first message. */
  readonly admission: Admission;
  /** Subscribes now if every handler may run, and else when they may, so that messages wait at the broker. */
  whenAdmitted<T>(subscribe: () => Promise<T>): Promise<T> | undefined;
}

/** How one kind of transport takes no more, while its replies still leave. */
export interface Driver {
  /** Whether clients connect to it, so that a load balancer may stand in front. */
  readonly hasPort?: boolean;
  /** The private members that the transport has once it listens, and that the drain needs. */
  readonly needs?: readonly string[];
  /** Takes the arguments of a handler. */
  describeAnswer?(name: string, args: readonly unknown[]): Answer;
  /** In a drain: what to answer in place of running the handler of a request. */
  refuse?(args: readonly unknown[]): Promise<unknown>;
  drain(limit: DrainLimit): Promise<void>;
}

/** Gives nothing if the transport lacks a member that the driver needs. */
export type CreateDriver = (server: never, context: DriverContext) => Driver | undefined;

/** Makes a round trip to the broker. When it ends, all earlier messages in both directions have arrived. */
export async function roundTrip({ signal }: DrainLimit, ask: () => unknown): Promise<void> {
  await waitForNetwork(
    ROUND_TRIP_TIME,
    signal,
    new Promise((resolve) => resolve(ask())).catch(ignore),
  );
}

/** The drain of a subscriber: what the broker has sent before it heard of the end is still handled. */
export async function drainSubscriber(
  limit: DrainLimit,
  runs: Runs,
  unsubscribe: () => unknown,
  flush: () => unknown,
): Promise<void> {
  await roundTrip(limit, unsubscribe);
  await runs.finish(limit.signal);
  await roundTrip(limit, flush);
}
