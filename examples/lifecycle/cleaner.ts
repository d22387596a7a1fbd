// cleaner.ts
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Background, type LifecycleContext } from 'nestjs-ordered-lifecycle';

@Injectable()
export class Cleaner {
  @Background()
  async clean({ signal }: LifecycleContext) {
    while (!signal.aborted) {
      console.log('Deleting old sessions');
      await sleep(60_000, undefined, { signal }); // Ends at once when the component stops.
    }
  }
}
