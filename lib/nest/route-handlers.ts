import { methodOf, readUncached } from '../common/instance-inspection.js';
import { type Handler, withMember } from '../common/intercept.js';
import type { ServingContext } from './app-contexts.js';
import { type FilterFactory, observeFilters } from './exception-filters.js';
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
  /** A handler reads this at each request. */
  interceptorsConsumer?: InterceptorsConsumer;
  /** `create()` asks it for the interceptors of the route. */
  interceptorsContextCreator?: { create(...args: unknown[]): readonly unknown[] };
  create(controller: object, method: object, methodName: string, ...rest: unknown[]): RouteHandler;
}

interface HttpContext {
  readonly routesResolver?: {
    readonly routerExplorer?: { readonly executionContextCreator?: HandlerFactory };
    readonly routerExceptionsFilter?: FilterFactory;
  };
  readonly middlewareModule?: { readonly routerExceptionFilter?: FilterFactory };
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
  /** The promise settles when an exception filter has returned. */
  followFilter(returned: Promise<unknown>): void;
}

/** Each method gets Node's own response. */
export interface RouteListener<Known extends Route> {
  /** Called once for each route. */
  describe(route: Route): Known;
  /** Called before the route's guards. */
  onRequest(route: Known, platformRequest: object, response: object): RouteProgress;
  /** Called after the guards, but only where the response does not show when a method or a filter has returned. */
  onHandler(response: object, platformResponse: object): HandlerProgress;
}

export function observeRoutes<Known extends Route>(
  context: ServingContext,
  listener: RouteListener<Known>,
): void {
  const app = context as unknown as HttpContext;
  const restore = patch(app, 'registerRouter', (registerRouter, args) => {
    restore?.();
    const { routesResolver, middlewareModule } = app;
    const factory = routesResolver?.routerExplorer?.executionContextCreator;
    if (isPatchable(factory, 'create')) observeRequests(factory, listener);
    const onFilter = (response: object, returned: Promise<unknown>): void =>
      listener.onHandler(nodeResponseOf(response), response).followFilter(returned);
    for (const filters of [
      routesResolver?.routerExceptionsFilter,
      middlewareModule?.routerExceptionFilter,
    ]) {
      if (filters) observeFilters(filters, onFilter);
    }
    return registerRouter(...args);
  });
}

function observeRequests<Known extends Route>(
  factory: HandlerFactory,
  listener: RouteListener<Known>,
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

  const create = methodOf(factory, 'create') as Handler;
  const observing = observingConsumer(factory, listener);
  patch(factory, 'create', (_, args): RouteHandler => {
    const [{ constructor }, method, methodName] = args;
    const route = routeOf(constructor, method, methodName);
    const handle = Reflect.apply(create, viewFor(route, factory, observing), args) as RouteHandler;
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

/**
 * Returns the factory as one route sees it. An interceptor, such as a timeout, can answer while the method
 * still runs, and so can a stream. Only such a route gets the observing consumer.
 *
 * The fast path: an ordinary route keeps Nest's own consumer. Even a wrapper that only passes the call on
 * would cost each request about 130 bytes, since V8 could no longer remove the allocations of that call.
 */
function viewFor(
  route: Route,
  factory: HandlerFactory,
  observing: InterceptorsConsumer | undefined,
): HandlerFactory {
  const view = Object.create(factory) as HandlerFactory;
  const creator = factory.interceptorsContextCreator;
  view.interceptorsConsumer = observing ?? factory.interceptorsConsumer;
  view.interceptorsContextCreator =
    creator &&
    withMember(creator, 'create', (...args: unknown[]) => {
      const interceptors = creator.create(...args);
      const isOrdinary = interceptors.length === 0 && !route.isSse && !route.answersItself;
      if (isOrdinary) view.interceptorsConsumer = factory.interceptorsConsumer;
      return interceptors;
    });
  return view;
}

function observingConsumer(
  { interceptorsConsumer: consumer }: HandlerFactory,
  listener: Pick<RouteListener<Route>, 'onHandler'>,
): InterceptorsConsumer | undefined {
  if (!isPatchable(consumer, 'intercept')) return undefined;
  const observed: InterceptorsConsumer['intercept'] = (...given) => {
    const [, [, response], , , callHandler] = given;
    const progress = listener.onHandler(nodeResponseOf(response), response);
    given[4] = (): Promise<unknown> => {
      const returned = callHandler();
      progress.followHandler(returned);
      return returned;
    };
    return consumer.intercept(...given);
  };
  return withMember(consumer, 'intercept', observed);
}
