import type { ServerResponse } from 'node:http';
import { ignore } from '../common/promises.js';
import { TrackedRequest } from './tracked-request.js';

/** The requests that are followed one by one. An ordinary request is here only in a shutdown, or if its client leaves. */
export class RequestList {
  private readonly byResponse = new WeakMap<ServerResponse, TrackedRequest>();
  private readonly open = new Set<TrackedRequest>();
  /**
   * Requests that are still worked on although their response is closed. They are held weakly: a
   * handler that can never go on is forgotten when its promise is collected.
   */
  private readonly outliving = new Map<number, WeakRef<TrackedRequest>>();
  private readonly collected = new FinalizationRegistry<number>((id) => this.outliving.delete(id));
  private readonly givenUp = new WeakSet<TrackedRequest>();

  get all(): TrackedRequest[] {
    return [...this.open, ...[...this.outliving.values()].flatMap((each) => each.deref() ?? [])];
  }

  find(response: ServerResponse): TrackedRequest | undefined {
    return this.byResponse.get(response);
  }

  /** `onClose` is called when the response closes. */
  add(response: ServerResponse, onClose: () => void = ignore): TrackedRequest {
    const request = new TrackedRequest(response, this.update);
    this.byResponse.set(response, request);
    this.open.add(request);
    response.on('close', () => {
      onClose();
      request.close();
    });
    return request;
  }

  /** Forgets a request that nobody waits for any more. */
  drop(request: TrackedRequest): void {
    this.givenUp.add(request);
    this.open.delete(request);
    this.outliving.delete(request.id);
  }

  private readonly update = (request: TrackedRequest): void => {
    if (request.isOpen) return;
    this.open.delete(request);
    if (request.isOver || this.givenUp.has(request)) {
      this.outliving.delete(request.id);
    } else if (!this.outliving.has(request.id)) {
      this.outliving.set(request.id, new WeakRef(request));
      this.collected.register(request, request.id);
    }
  };
}
