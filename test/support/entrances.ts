import type { INestApplicationContext } from '@nestjs/common';
import { LifecycleProcessor, Phases } from 'nestjs-ordered-lifecycle';
import { Journal } from './components.js';
import { gate } from './time.js';

/** A database, and one piece of work that lasts until the test releases it. */
export class Scene extends Journal {
  readonly entered = gate();
  readonly released = gate();
  readonly Db = this.component('Db', Phases.INFRASTRUCTURE);

  work = async (name = 'work') => {
    this.calls.push(`begin ${name}`);
    this.entered.open();
    await this.released.opened;
    this.calls.push(`end ${name}`);
    return name;
  };

  /** A component whose start lasts until the test finishes it. */
  slowStarter(name: string, phase: number) {
    const [starting, started] = [gate(), gate()];
    const type = this.component(name, phase, { start: () => (starting.open(), started.opened) });
    return { type, starting: starting.opened, finish: started.open, fail: started.fail };
  }
}

/** Calls `close()`, and resolves once an entrance or a component of that name has its turn. */
export async function beginClose(app: INestApplicationContext, name: string) {
  const draining = gate();
  app
    .get(LifecycleProcessor)
    .events$.subscribe(
      (event) => event.type === 'component-stopping' && event.name === name && draining.open(),
    );
  const closed = app.close();
  await draining.opened;
  return { closed };
}
