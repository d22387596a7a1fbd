import { formatPlan, type LifecycleProcessor } from 'nestjs-ordered-lifecycle';

export function observe(processor: LifecycleProcessor): void {
  console.log(formatPlan(processor.plan(), 'text'));

  processor.events$.subscribe((event) => {
    if (event.type === 'component-stopped') console.log(`${event.name} took ${event.duration} ms`);
  });
}
