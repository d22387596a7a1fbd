import { ignore } from '../common/promises.js';
import { waitForNetwork } from '../common/wait.js';
import type { DrainLimit, Entrance } from '../entrances/entrance.js';

/** A broker that is away must not hold the drain. */
const ROUND_TRIP_TIME = 1000;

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
  entrance: Entrance,
  limit: DrainLimit,
  { unsubscribe, flush }: Record<'unsubscribe' | 'flush', () => unknown>,
): Promise<void> {
  await roundTrip(limit, unsubscribe);
  await entrance.finish(limit.signal);
  await roundTrip(limit, flush);
}
