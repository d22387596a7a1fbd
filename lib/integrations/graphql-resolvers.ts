import { classOf } from '../common/instance-inspection.js';
import { type Handler, intercept } from '../common/intercept.js';
import { isThenable } from '../common/promises.js';
import type { Entrance } from '../entrances/entrance.js';
import type { HandlerCounter } from '../entrances/handler-counter.js';
import type { AppContainer } from '../nest/app-container.js';
import { hasMarkedMethod } from '../nest/methods.js';
import { type InterceptorsConsumer, watchOutlivingMethods } from '../nest/outliving-methods.js';
import { handlerName } from './handlers.js';

/** What is read of a resolver's last argument. */
interface ResolveInfo {
  readonly path?: { readonly prev?: unknown };
  readonly fieldNodes: readonly unknown[];
  readonly operation: { readonly selectionSet: { readonly selections: readonly unknown[] } };
  /** Each execution has an object of its own. */
  readonly variableValues: object;
}

type FieldResolver = (
  parent: unknown,
  args: unknown,
  context: unknown,
  info: ResolveInfo,
) => unknown;

export interface Field {
  resolve?: FieldResolver;
  subscribe?: Handler;
}

export interface Schema {
  getTypeMap(): Record<string, { getFields?(): Record<string, Field> }>;
  getSubscriptionType(): { getFields(): Record<string, Field> } | null | undefined;
}

/** Nest's `ExternalContextCreator`. */
export interface ResolverFactory {
  readonly interceptorsConsumer?: InterceptorsConsumer;
  create(instance: object, method: object, methodName: string, ...rest: unknown[]): Handler;
}

/** Counts the resolvers that are running. A resolver goes on after its client has left, whichever way that came in. */
export class Resolvers {
  /** The executions that the app itself has begun at the end of the drain. */
  private ownExecutions?: WeakSet<object>;

  constructor(
    private readonly entrance: Entrance,
    private readonly container: AppContainer,
    private readonly hasRequests: () => boolean,
  ) {
    for (const wrapper of container.modules.flatMap(({ providers }) => [...providers.values()])) {
      if (hasMarkedMethod(wrapper, 'graphql:resolver_type')) {
        entrance.addProviders([container.describe(wrapper)]);
      }
    }
  }

  countRootResolvers(factory: ResolverFactory): void {
    const counters = new Map<string, HandlerCounter>();
    const byMethod = new Map<object, HandlerCounter>();
    if (factory.interceptorsConsumer) {
      watchOutlivingMethods(factory.interceptorsConsumer, (method, call) => {
        const handler = byMethod.get(method);
        if (handler) this.entrance.countOutliving(handler, call);
      });
    }
    intercept(factory, 'create', (create, args) => {
      const resolve = create(...args);
      const [instance, method, methodName] = args;
      if (args.at(-1) !== 'graphql' || isFieldResolver(method)) return resolve;
      // For a request-scoped resolver, Nest calls `create()` at each request.
      const name = handlerName(instance, methodName);
      const handler =
        counters.get(name) ?? this.entrance.handler(name, this.container.find(classOf(instance)));
      counters.set(name, handler);
      byMethod.set(method, handler);
      return this.countIfRoot(handler, resolve);
    });
  }

  /** A field's resolver can still be running when a failed sibling has had the request answered. */
  countFieldResolvers(schema: Schema): void {
    for (const [typeName, type] of Object.entries(schema.getTypeMap())) {
      if (typeName.startsWith('__') || ['Query', 'Mutation'].includes(typeName)) continue;
      for (const [fieldName, field] of Object.entries(type.getFields?.() ?? {})) {
        const { resolve } = field;
        if (resolve) field.resolve = this.countIfAsync(`${typeName}.${fieldName}`, resolve);
      }
    }
  }

  /**
   * Waits for the executions that are under way, field by field. With no client left, a new one comes
   * from the app itself, such as from a job. That job is waited for, and it may keep them coming.
   */
  async finish(signal: AbortSignal): Promise<void> {
    this.ownExecutions = new WeakSet();
    await this.entrance.finish(signal);
    this.ownExecutions = undefined;
  }

  private countIfRoot(handler: HandlerCounter, resolve: Handler): Handler {
    return (...args) => {
      const info = args.at(-1) as ResolveInfo | undefined;
      const isRoot = info?.path !== undefined && info.path.prev === undefined;
      return isRoot && !this.isOwn(info) ? handler.run(() => resolve(...args)) : resolve(...args);
    };
  }

  private isOwn({ fieldNodes, operation, variableValues }: ResolveInfo): boolean {
    const { ownExecutions } = this;
    if (!ownExecutions) return false;
    // The further fields of a mutation begin only when the first has ended.
    const isBeginning = fieldNodes[0] === operation.selectionSet.selections[0];
    if (isBeginning && !this.hasRequests()) ownExecutions.add(variableValues);
    return ownExecutions.has(variableValues);
  }

  /**
   * The fast path: one query can call this for thousands of fields. It allocates no list of arguments,
   * and a field that only reads a property is not counted.
   */
  private countIfAsync(name: string, resolve: FieldResolver): FieldResolver {
    const handler = this.entrance.handler(name, []);
    return (parent, args, context, info) => {
      const result = resolve(parent, args, context, info);
      if (!isThenable(result) || this.ownExecutions?.has(info?.variableValues)) return result;
      return handler.begin().endAfterCaught(result);
    };
  }
}

function isFieldResolver(method: object): boolean {
  return Reflect.getMetadata('graphql:resolve_property', method) === true;
}
