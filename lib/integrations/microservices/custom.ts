import type { DrainLimit } from '../../entrances/entrance.js';
import { TransportSource } from './transport-source.js';

export class CustomSource extends TransportSource {
  protected drainTransport(limit: DrainLimit): Promise<void> {
    return this.finishAndClose(limit);
  }
}
