import type { ServingContext } from './app-contexts.js';
import { patch } from './patches.js';

const ROUTE_ARGUMENTS = '__routeArguments__';
/** The keys of `@Res()` and `@Next()` in that metadata. */
const TAKES_RESPONSE = /^[12]:/;

type RouteHandler = (
  request: unknown,
  response: { raw?: object },
  next: unknown,
) => Promise<unknown>;

interface HandlerFactory {
  create(controller: object, method: unknown, methodName: string, ...rest: unknown[]): RouteHandler;
}

interface HttpContext {
  readonly routesResolver?: {
    readonly routerExplorer?: { readonly executionContextCreator?: HandlerFactory };
  };
  registerRouter(): Promise<void>;
}

/**
 * `run` settles when Nest has answered, or has dropped the request, which no event tells. A handler
 * that `answersItself` can do so after that.
 */
export type OnRouteRun = (response: object, run: Promise<unknown>, answersItself: boolean) => void;

/** Reports each run of a route's guards, interceptors and handler, with Node's response. */
export function observeRouteHandlers(context: ServingContext, onRun: OnRouteRun): void {
  const app = context as unknown as HttpContext;
  const restore = patch(app, 'registerRouter', (registerRouter) => {
    restore?.();
    observeFactory(app.routesResolver?.routerExplorer?.executionContextCreator, onRun);
    return registerRouter();
  });
}

function observeFactory(factory: HandlerFactory | undefined, onRun: OnRouteRun): void {
  patch(factory, 'create', (create, args): RouteHandler => {
    const handle = create(...args);
    const [{ constructor }, , methodName] = args;
    const parameters = (Reflect.getMetadata(ROUTE_ARGUMENTS, constructor, methodName) ??
      {}) as object;
    const answersItself = Object.keys(parameters).some((key) => TAKES_RESPONSE.test(key));
    return (request, response, next) => {
      const run = handle(request, response, next);
      onRun(response.raw ?? response, run, answersItself);
      return run;
    };
  });
}
