import type { Provider } from '@nestjs/common';
import type { DiscoveryService } from '@nestjs/core';
import { declarationsOf } from '../common/declarations.js';
import { isObject } from '../common/instance-inspection.js';
import { AppProvider, type ProviderRole } from './app-provider.js';
import { declaredProviders, type NestModule, type Wrapper } from './nest-internals.js';

const GATEWAY = 'websockets:is_gateway';

/** The providers, controllers and enhancers of one module, as they were right after the scan. */
export class ModuleContents {
  /** Providers, then controllers, then enhancers. */
  readonly wrappers: readonly Wrapper[];
  /** Leaves out undecorated classes. Most providers are such classes, and need no description. */
  readonly candidates: AppProvider[] = [];
  readonly gateways: Wrapper[] = [];
  readonly providerCount: number;
  private readonly addressableCount: number;
  private indexes?: Map<Wrapper, number>;
  private declarations?: Map<unknown, Provider>;

  constructor(
    readonly module: NestModule,
    discovery: DiscoveryService,
    private readonly firstPosition: number,
  ) {
    const providers = discovery.getProviders({}, [module]);
    const controllers = discovery.getControllers({}, [module]);
    this.wrappers = providers.concat(controllers, [...module.injectables.values()]);
    this.providerCount = providers.length;
    this.addressableCount = providers.length + controllers.length;
  }

  /** The wrappers that a token can name: providers and controllers. */
  get addressable(): Wrapper[] {
    return this.wrappers.slice(0, this.addressableCount);
  }

  /** Finds candidates and gateways in one pass, because only the first read of a class's metadata is slow. */
  classify(
    ownTokens: ReadonlySet<unknown>,
    describe: (wrapper: Wrapper, index: number) => AppProvider,
  ): void {
    this.wrappers.forEach((wrapper, index) => {
      const { token, metatype } = wrapper;
      if (ownTokens.has(token)) return;
      const isPlain = token === metatype && declarationsOf(metatype).length === 0;
      if (!isPlain) this.candidates.push(describe(wrapper, index));
      if (index < this.providerCount && isGateway(wrapper)) this.gateways.push(wrapper);
    });
  }

  describe(
    wrapper: Wrapper,
    index: number | undefined = this.indexOf(wrapper),
  ): AppProvider | undefined {
    if (index === undefined) return undefined;
    const role = this.roleOf(wrapper, index);
    const isAsDeclared = role !== 'provider' || wrapper.token === wrapper.metatype;
    const declaration = isAsDeclared ? undefined : this.declarationOf(wrapper.token);
    return new AppProvider(wrapper, this.module, role, this.firstPosition + index, declaration);
  }

  private roleOf({ token }: Wrapper, index: number): ProviderRole {
    if (index >= this.addressableCount) return 'enhancer';
    if (index >= this.providerCount) return 'controller';
    return token === this.module.metatype ? 'module' : 'provider';
  }

  private indexOf(wrapper: Wrapper): number | undefined {
    this.indexes ??= new Map(this.wrappers.map((each, index) => [each, index]));
    return this.indexes.get(wrapper);
  }

  private declarationOf(token: unknown): Provider | undefined {
    this.declarations ??= new Map(
      declaredProviders(this.module).map((provider) => [
        typeof provider === 'function' ? provider : provider.provide,
        provider,
      ]),
    );
    return this.declarations.get(token);
  }
}

function isGateway({ metatype, inject }: Wrapper): boolean {
  return !inject && isObject(metatype) && Reflect.hasMetadata(GATEWAY, metatype);
}
