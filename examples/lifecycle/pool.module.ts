// pool.module.ts
import { Module } from '@nestjs/common';
import { Phases, provideLifecycle } from 'nestjs-ordered-lifecycle';

/** Stands for a client from another package. */
export class Pool {
  isOpen = false;

  connect() {
    this.isOpen = true;
  }

  end() {
    this.isOpen = false;
  }
}

@Module({
  providers: [
    Pool,
    provideLifecycle(Pool, {
      phase: Phases.INFRASTRUCTURE,
      start: (pool) => pool.connect(),
      stop: (pool) => pool.end(),
    }),
  ],
  exports: [Pool],
})
export class PoolModule {}
