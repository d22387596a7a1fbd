import { finalize, isObservable } from 'rxjs';
import { methodOf } from '../common/instance-inspection.js';
import type { Handler } from '../common/intercept.js';

/** Nest's class that calls a handler's method inside its interceptors. */
export interface InterceptorsConsumer {
  intercept(
    interceptors: readonly unknown[],
    args: unknown,
    instance: object,
    method: Handler,
    callMethod: Handler,
    ...rest: unknown[]
  ): unknown;
}

/** Takes the promise of a call that is still running, although its answer is over. */
type OnOutliving = (method: Handler, call: Promise<unknown>) => void;

/**
 * Behind an interceptor, a handler's method goes on after its answer has ended: at a `timeout()`, or
 * when the client cancels. This reports each such call.
 */
export function watchOutlivingMethods(
  consumer: InterceptorsConsumer,
  onOutliving: OnOutliving,
): void {
  const callNest = methodOf(consumer, 'intercept') as Handler;
  // Every message comes through here, so this is written by hand: `intercept()` would allocate for each.
  consumer.intercept = function (interceptors): unknown {
    // eslint-disable-next-line prefer-rest-params -- passes on all arguments, without an array
    const given = arguments;
    return interceptors.length === 0
      ? Reflect.apply(callNest, consumer, given)
      : follow(callNest.bind(consumer), [...given], onOutliving);
  };
}

async function follow(
  callNest: Handler,
  given: unknown[],
  onOutliving: OnOutliving,
): Promise<unknown> {
  const [interceptors, args, instance, method, callMethod, ...rest] = given as Parameters<
    InterceptorsConsumer['intercept']
  >;
  const running = new Set<Promise<unknown>>();
  const callFollowed: Handler = (...methodArgs) => {
    const call = Promise.resolve(callMethod(...methodArgs));
    const forget = (): void => void running.delete(call);
    running.add(call);
    call.then(forget, forget);
    return call;
  };
  const answer = await callNest(interceptors, args, instance, method, callFollowed, ...rest);
  if (!isObservable(answer)) return answer;
  return answer.pipe(finalize(() => running.forEach((call) => onOutliving(method, call))));
}
