import { expect, it } from '@jest/globals';
import { Phase } from 'nestjs-ordered-lifecycle';
import { type OwnedApp, ownership } from '../../../lib/app/process-owner.js';
import { boot } from '../../support/apps.js';
import { onCleanup } from '../../support/cleanup.js';
import { defineClass } from '../../support/components.js';

it.each([
  [{}, 25],
  [{ preStopDelay: '8s' }, 33],
  [{ timeoutsForShutdownPhases: { 1000: '2m' } }, 145],
  [{ timeoutPerShutdownPhase: '20s' }, 85],
  [{ timeoutPerShutdownPhase: '20s', shutdownTimeout: '15s' }, 15],
  [{ shutdownTimeout: Infinity }, Infinity],
])('under runApplication(), %j gives a deadline of %d s', async (options, seconds) => {
  let owned!: OwnedApp;
  ownership.owner = {
    adopt: (app) => (owned = app),
    listenTo() {},
    shutDown() {},
    reportError() {},
  };
  onCleanup(() => delete ownership.owner);
  const providers = [-1000, 1000].map((phase) =>
    defineClass(`In${phase}`, { methods: { stop() {} }, decorators: [Phase(phase)] }),
  );
  await boot({ providers, options });

  owned.beginShutdown({ cause: 'failure' });
  expect(Math.ceil(owned.timeLeft / 1000)).toBe(seconds);
  await owned.close();
});
