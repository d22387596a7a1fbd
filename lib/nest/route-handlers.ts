import { methodOf, readUncached } from '../common/instance-inspection.js';
import { type Handler, withMember } from '../common/intercept.js';
import type { ServingContext } from './app-contexts.js';
import { isPatchable, patch } from './patches.js';

const ROUTE_ARGUMENTS = '__routeArguments__';
/** The keys of `@Res()` and `@Next()` in that metadata. */
const TAKES_RESPONSE = /^[12]:/;
const SSE = '__sse__';

/** Express's request or response, or Fastify's, which has Node's in `raw`. */
interface PlatformObject {
  readonly raw?: object;
}

type RouteHandler = (request: object, response: PlatformObject, next: unknown) => Promise<unknown>;

interface InterceptorsConsumer {
  /**
   * Nest calls this when the guards have passed. `callHandler` runs the pipes and the controller's
   * method.
   */
  intercept(
    interceptors: readonly unknown[],
    args: [request: object, response: PlatformObject, next: unknown],
    controller: object,
    method: object,
    callHandler: () => Promise<unknown>,
    contextType: unknown,
  ): unknown;
}

interface HandlerFactory {
  interceptorsConsumer?: InterceptorsConsumer;
  create(controller: object, method: object, methodName: string, ...rest: unknown[]): RouteHandler;
}

interface HttpContext {
  readonly routesResolver?: {
    readonly routerExplorer?: { readonly executionContextCreator?: HandlerFactory };
  };
  registerRouter(): Promise<void>;
}

/** One method of one controller. */
export interface Route {
  readonly controller: unknown;
  /** True if the method takes `@Res()` or `@Next()`, so that it can answer before it returns, or after. */
  readonly answersItself: boolean;
  readonly isSse: boolean;
}

/** Hears how far Nest has come with one request. No event of Node's tells these things. */
export interface RouteProgress {
  /** The promise settles when Nest has answered, or has dropped the request. */
  follow(handled: Promise<unknown>): void;
}

export interface HandlerProgress {
  /** The promise settles when the controller's method has returned. */
  followHandler(returned: Promise<unknown>): void;
}

/** Each method gets Node's own response. */
export interface RouteListener<Known extends Route> {
  /** Called once for each route. */
  describe(route: Route): Known;
  /** Called before the route's guards. */
  onRequest(route: Known, platformRequest: object, response: object): RouteProgress;
  /** Called after the guards, but only where the response does not show when the method has returned. */
  onHandler(response: object): HandlerProgress;
}

export function observeRoutes<Known extends Route>(
  context: ServingContext,
  listener: RouteListener<Known>,
): void {
  const app = context as unknown as HttpContext;
  const restore = patch(app, 'registerRouter', (registerRouter, args) => {
    restore?.();
    const factory = app.routesResolver?.routerExplorer?.executionContextCreator;
    const streaming = new WeakSet<object>();
    observeRequests(factory, listener, streaming);
    if (factory) observeHandlers(factory, listener, streaming);
    return registerRouter(...args);
  });
}

function observeRequests<Known extends Route>(
  factory: HandlerFactory | undefined,
  listener: RouteListener<Known>,
  streaming: WeakSet<object>,
): void {
  // For a request-scoped controller, Nest calls `create()` at each request.
  const routes = new Map<unknown, Map<string, Known>>();
  const routeOf = (controller: object, method: object, methodName: string): Known => {
    const ofController = routes.get(controller) ?? new Map<string, Known>();
    const route =
      ofController.get(methodName) ??
      listener.describe(describeRoute(controller, method, methodName));
    routes.set(controller, ofController.set(methodName, route));
    return route;
  };

  patch(factory, 'create', (create, args): RouteHandler => {
    const handle = create(...args);
    const [{ constructor }, method, methodName] = args;
    const route = routeOf(constructor, method, methodName);
    if (route.isSse || route.answersItself) streaming.add(method);
    return (request, response, next) => {
      const progress = listener.onRequest(route, request, nodeResponseOf(response));
      const handled = handle(request, response, next);
      progress.follow(handled);
      return handled;
    };
  });
}

function nodeResponseOf(response: PlatformObject): object {
  return readUncached(response, 'raw') ?? response;
}

function describeRoute(controller: object, method: object, methodName: string): Route {
  const parameters = (Reflect.getMetadata(ROUTE_ARGUMENTS, controller, methodName) ?? {}) as object;
  return {
    controller,
    answersItself: Object.keys(parameters).some((key) => TAKES_RESPONSE.test(key)),
    isSse: Reflect.getMetadata(SSE, method) === true,
  };
}

/** An interceptor, such as a timeout, can answer while the method still runs. So can a stream. */
function observeHandlers(
  factory: HandlerFactory,
  listener: Pick<RouteListener<Route>, 'onHandler'>,
  streaming: WeakSet<object>,
): void {
  const consumer = factory.interceptorsConsumer;
  if (!isPatchable(consumer, 'intercept')) return;
  const callNest = methodOf(consumer, 'intercept') as Handler;
  // Every request comes through here, so this is written by hand: `intercept()` would allocate for each.
  const observed: InterceptorsConsumer['intercept'] = function (
    interceptors,
    args,
    _,
    method,
    callHandler,
  ) {
    // eslint-disable-next-line prefer-rest-params -- passes on all arguments, without an array
    const given = arguments;
    if (interceptors.length === 0 && !streaming.has(method)) {
      return Reflect.apply(callNest, consumer, given);
    }
    const progress = listener.onHandler(nodeResponseOf(args[1]));
    return Reflect.apply(callNest, consumer, followed(given, progress, callHandler));
  };
  factory.interceptorsConsumer = withMember(consumer, 'intercept', observed);
}

function followed(
  given: IArguments,
  progress: HandlerProgress,
  callHandler: () => Promise<unknown>,
): unknown[] {
  const args = Array.from<unknown>(given);
  args[4] = (): Promise<unknown> => {
    const returned = callHandler();
    progress.followHandler(returned);
    return returned;
  };
  return args;
}
