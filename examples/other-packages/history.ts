import { setTimeout } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { ApplicationLifetime, Phase, Phases } from 'nestjs-ordered-lifecycle';
import { Subject, type Subscription } from 'rxjs';

@Phase(Phases.WORKERS)
@Injectable()
export class History {
  readonly saved: string[] = [];
  private subscription?: Subscription;

  constructor(
    @Inject('events') private readonly events: Subject<string>,
    private readonly lifetime: ApplicationLifetime,
  ) {}

  start() {
    this.subscription = this.events.subscribe((event) =>
      this.lifetime.track(this.save(event), 'history'),
    );
  }

  stop() {
    this.subscription?.unsubscribe();
  }

  private async save(event: string) {
    this.saved.push(await setTimeout(20, event)); // Stands for an INSERT.
  }
}
