import { setTimeout } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import {
  formatPlan,
  type LifecycleComponent,
  type LifecycleContext,
  LifecycleProcessor,
  Phase,
  Phases,
  provideLifecycle,
  type SmartLifecycle,
} from 'nestjs-ordered-lifecycle';

/** Stands for a client from another package. */
export class Pool {
  isOpen = false;

  connect(): void {
    this.isOpen = true;
  }

  end(): void {
    this.isOpen = false;
  }
}

const poolLifecycle = provideLifecycle(Pool, {
  phase: Phases.INFRASTRUCTURE,
  start: (pool) => pool.connect(),
  stop: (pool) => pool.end(),
  isRunning: (pool) => pool.isOpen,
});

@Phase(Phases.WORKERS)
@Injectable()
export class Poller implements SmartLifecycle {
  constructor(private readonly pool: Pool) {}

  async start({ signal }: LifecycleContext) {
    await setTimeout(10, 'warm up', { signal });
  }

  stop({ reason }: LifecycleContext) {
    console.log(`Stopping for a ${reason}. The pool is open: ${this.pool.isOpen}`);
  }
}

@Module({ providers: [Pool, poolLifecycle, Poller] })
export class PollingModule {}

export class WithoutWorkers extends LifecycleProcessor {
  protected override getLifecycleComponents(): LifecycleComponent[] {
    return super.getLifecycleComponents().filter(({ phase }) => phase !== Phases.WORKERS);
  }
}

export function observe(processor: LifecycleProcessor): void {
  console.log(formatPlan(processor.plan(), 'text'));

  processor.events$.subscribe((event) => {
    if (event.type === 'component-stopped') console.log(`${event.name} took ${event.duration} ms`);
  });
}

export async function whilePaused(processor: LifecycleProcessor, work: () => Promise<void>) {
  await processor.pause();
  try {
    await work();
  } finally {
    await processor.resume();
  }
}
