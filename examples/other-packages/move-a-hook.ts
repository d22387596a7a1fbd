import { Module } from '@nestjs/common';
import { Phases, provideLifecycle } from 'nestjs-ordered-lifecycle';

@Module({
  providers: [
    // The package's provider: its class, its token, or the name of its class.
    provideLifecycle('SchedulerService', {
      phase: Phases.WORKERS,
      start: 'onApplicationBootstrap',
      stop: 'onApplicationShutdown',
    }),
  ],
})
export class SchedulerLifecycleModule {}
