import type { EventEmitter } from 'node:events';
import { finalize, isObservable } from 'rxjs';
import { type Handler, intercept } from '../../common/intercept.js';
import { ignore } from '../../common/promises.js';
import { type CancelTimer, startTimer } from '../../common/timers.js';
import type { Batch } from '../../entrances/call-counter.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { HandlerCounter } from '../../entrances/handler-counter.js';
import type { StreamLimits, StreamWatch } from '../../entrances/stream-limits.js';

/** With this status, a client knows to try elsewhere. */
export const UNAVAILABLE = { code: 14, details: 'The service is shutting down.' };

/** How long a handler gets for the message in hand, once its input has broken off. */
const LAST_MESSAGE_TIME = 500;

/** A streaming call of grpc-js. */
interface GrpcCall extends EventEmitter {
  readonly writableEnded?: boolean;
  write: Handler;
  push: Handler;
}

export interface MethodKind {
  readonly requestStream?: boolean;
  readonly responseStream?: boolean;
}

/** One call in which the client streams, the handler does, or both. Either side may go on for ever. */
class GrpcStream {
  private batch?: Batch;
  private watch?: StreamWatch;
  private cancelTimer?: CancelTimer;
  private isOver = false;
  private isCut = false;
  private hasReturned = false;
  /** True for a handler that reads the call itself, through `@GrpcStreamCall()`. */
  private isRaw = false;
  private hasInputEnded = false;
  private hasSent = false;

  constructor(
    private readonly call: GrpcCall,
    private readonly kind: MethodKind,
    /** Sends the one reply of a call whose handler does not stream. */
    private readonly reply: Handler | undefined,
    private readonly owner: GrpcStreams,
  ) {
    // After a call's status has been sent, grpc-js emits `cancelled` too. Before 1.10 it emits `callEnd`.
    call.once('cancelled', () => this.onOver()).once('callEnd', () => this.onOver());
    if (kind.responseStream) {
      intercept(call, 'write', (write, args) => {
        if (this.isCut) return true;
        this.hasSent = true;
        const result = write(...args);
        this.watch?.noteActivity();
        return result;
      });
    }
    if (kind.requestStream) {
      intercept(call, 'push', (push, args) => {
        // With all of its input, an upload is ordinary work.
        if (args[0] === null && !kind.responseStream) this.watch?.stop();
        else this.noteInput();
        return push(...args);
      });
    }
  }

  /** Takes the handler's first argument. The call is counted until the handler, and its Observable, have ended. */
  async run(handler: HandlerCounter, input: unknown, callHandler: () => unknown): Promise<unknown> {
    this.batch = handler.begin();
    this.isRaw = input === this.call;
    if (isObservable(input)) {
      input.pipe(finalize(() => (this.hasInputEnded = true))).subscribe({ error: ignore });
    }
    if (this.isOver) this.onOver();
    else if (this.kind.requestStream) this.beginWatch(handler);

    let result: unknown;
    try {
      result = await callHandler();
    } finally {
      if (!isObservable(result)) this.onReturn();
    }
    if (!isObservable(result)) return result;
    // Nest does not subscribe for a call that is over.
    if (this.isOver && !this.isRaw) this.release();
    else if (!this.kind.requestStream) this.beginWatch(handler);
    return result.pipe(finalize(() => this.onReturn()));
  }

  /** Stops counting the handler. */
  release(): void {
    this.watch?.stop();
    this.cancelTimer?.();
    this.owner.brokenOff.delete(this);
    this.batch?.end();
    this.batch = undefined;
  }

  /** A handler that only waits for input which will never come has lost nothing. */
  releaseIfStuck(): void {
    if (!this.hasInputEnded) this.release();
  }

  private beginWatch({ name }: HandlerCounter): void {
    this.watch = this.owner.limits.watch(name, () => this.cut());
    this.noteInput();
  }

  /** Before its first value, a handler that streams may be at work on that, and its silence says nothing. */
  private noteInput(): void {
    if (this.hasSent || !this.kind.responseStream) this.watch?.noteActivity();
  }

  private onReturn(): void {
    this.hasReturned = true;
    if (!this.isRaw || this.isOver) this.release();
  }

  /** An error in the handler's input would crash an app that subscribes without an error callback. So it sees a cancel. */
  private cut(): void {
    const { call } = this;
    this.isCut = true;
    if (!this.kind.responseStream) {
      this.reply?.({ ...UNAVAILABLE });
    } else if (!call.writableEnded) {
      // The first listener is that of grpc-js, which ends the call with this status. Nest's would pass the error on.
      const [endWithStatus] = call.listeners('error') as Handler[];
      endWithStatus.call(call, { ...UNAVAILABLE });
    }
    this.onOver();
  }

  /** At a cancel, Nest may complete the handler's input. Often it leaves that open, and the handler never ends. */
  private onOver(): void {
    this.isOver = true;
    this.watch?.stop();
    if (!this.batch || this.cancelTimer) return;
    if (this.hasReturned) return this.release();
    // This is the set-up of a stream, which is ordinary work.
    if (!this.kind.requestStream && !this.watch) return;
    this.owner.brokenOff.add(this);
    const release = (): void => this.releaseIfStuck();
    this.cancelTimer = startTimer(this.owner.lastMessageTime, release, { unref: true });
  }
}

/** The streaming calls of one gRPC server. */
export class GrpcStreams {
  /** The calls that are over, and whose handlers are still counted. */
  readonly brokenOff: Set<GrpcStream> = new Set();
  lastMessageTime: number = LAST_MESSAGE_TIME;
  private readonly byCall = new WeakMap<object, GrpcStream>();

  constructor(readonly limits: StreamLimits) {}

  /** Takes the function that Nest gives to grpc-js for one method. */
  watch(method: Handler, kind: MethodKind): Handler {
    return (...args) => {
      const [call, reply] = args as [GrpcCall, Handler?];
      this.byCall.set(call, new GrpcStream(call, kind, reply, this));
      return method(...args);
    };
  }

  of(call: unknown): GrpcStream | undefined {
    return this.byCall.get(call as object);
  }

  /** Streams are cut when a tenth of a short timeout is left. */
  beginDrain({ timeout }: DrainLimit): void {
    this.lastMessageTime = Math.min(LAST_MESSAGE_TIME, timeout / 20);
  }

  releaseStuckHandlers(): void {
    this.brokenOff.forEach((stream) => stream.releaseIfStuck());
  }
}
