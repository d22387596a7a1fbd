// poller.ts
import { Injectable } from '@nestjs/common';
import { type LifecycleContext, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { Pool } from './pool.module.js';

@Phase(Phases.WORKERS)
@Injectable()
export class Poller {
  constructor(private readonly pool: Pool) {}

  start() {
    console.log(`Starting. The pool is open: ${this.pool.isOpen}`); // true
  }

  stop({ reason }: LifecycleContext) {
    console.log(`Stopping for a ${reason}. The pool is open: ${this.pool.isOpen}`); // true
  }
}
