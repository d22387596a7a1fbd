import { reachable } from '../common/graph.js';
import { urgent } from '../common/logger.js';
import { label, printable } from '../common/text.js';
import { startTimer } from '../common/timers.js';
import { wait } from '../common/wait.js';
import type { Admission } from '../entrances/admissions.js';
import type { AppContainer } from '../nest/app-container.js';
import { type AppProvider, whenAllSettled } from '../nest/app-provider.js';
import type { IntegrationContext } from './integration.js';
import type { HeldQueue } from './queue-factories.js';

/** A factory that injects the queue and takes longer than this may be waiting for one of its jobs. */
const FACTORY_PATIENCE = 1000;
/** The same for any other factory, and for an app that is made and never initialised. */
const LONGEST_PATIENCE = 30_000;

/**
 * On plain Nest, the callbacks of `registerQueue({ processors })` run from the moment that their queue
 * is built. So an app may await a job in a factory, and a test may never call `init()`. Resolves to
 * whether the processors may run.
 */
export async function admitInlineProcessors(
  { provider, queue }: HeldQueue,
  admission: Admission,
  app: IntegrationContext,
): Promise<boolean> {
  const { container, gate } = app;
  const built = Promise.race([app.built, whenAllSettled(container.unbuilt)]);
  const hasFailed = built.then(
    () => false,
    () => true,
  );

  let waited = 0;
  while (!(await wait(hasFailed, { timeout: FACTORY_PATIENCE, unref: true }))) {
    waited += FACTORY_PATIENCE;
    const running = runningFactories(container);
    const [factory] = running.filter(
      (each) => waited >= LONGEST_PATIENCE || injects(container, each, provider),
    );
    if (!factory) continue;
    void hasFailed.then((isOver) => {
      if (isOver || admission.isOpen) return;
      urgent.warn(
        `The factory of ${label(factory)} may have been waiting for a job, so the processors of the queue "${printable(queue.name)}" run before the components have started. Await the job in a start() instead.`,
      );
    });
    return true;
  }
  if (await hasFailed) return false;

  if (!admission.isOpen) {
    const expectBoot = (): void => gate.admissions.expectBoot()();
    // A testing module may never be initialised. An app that Nest has made is only slow to call listen().
    const isApp = await wait(app.built, { timeout: 0 });
    if (isApp) startTimer(LONGEST_PATIENCE, expectBoot, { unref: true });
    else expectBoot();
  }
  return admission.wait();
}

function runningFactories(container: AppContainer): AppProvider[] {
  return container.unbuilt.filter(
    (provider) =>
      provider.supply === 'factory' &&
      container.injectedBy(provider).every(({ isSettled }) => isSettled),
  );
}

function injects(container: AppContainer, provider: AppProvider, target: AppProvider): boolean {
  return reachable([provider], (each) => container.injectedBy(each)).has(target);
}
