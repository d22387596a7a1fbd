import { type LifecycleComponent, LifecycleProcessor, Phases } from 'nestjs-ordered-lifecycle';

export class WithoutWorkers extends LifecycleProcessor {
  protected override getLifecycleComponents(): LifecycleComponent[] {
    return super.getLifecycleComponents().filter(({ phase }) => phase !== Phases.WORKERS);
  }
}
