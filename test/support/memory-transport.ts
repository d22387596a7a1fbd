import { Server } from '@nestjs/microservices';
import { lastValueFrom, type Observable } from 'rxjs';

export class MemoryTransport extends Server {
  isOpen = false;
  listen(callback: () => void) {
    this.isOpen = true;
    callback();
  }
  close() {
    this.isOpen = false;
  }
  on() {}
  unwrap<T>() {
    return undefined as T;
  }
  async deliver(pattern: string) {
    const answer = await this.getHandlerByPattern(pattern)!({});
    return lastValueFrom(this.transformToObservable(answer) as Observable<unknown>);
  }
}
