import type { LifecycleProcessor } from 'nestjs-ordered-lifecycle';

export async function whilePaused(processor: LifecycleProcessor, work: () => Promise<void>) {
  await processor.pause();
  try {
    await work();
  } finally {
    await processor.resume();
  }
}
