import {
  type BeforeApplicationShutdown,
  Inject,
  Module,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { setHookDistance } from '../nest/hook-order.js';
import { HookDispatcher } from './hook-dispatcher.js';

abstract class HookModule
  implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, BeforeApplicationShutdown
{
  constructor(
    private readonly dispatcher: HookDispatcher,
    modules: ModulesContainer,
    distance: number,
  ) {
    setHookDistance(modules, new.target, distance);
  }

  onModuleInit(): Promise<void> {
    return this.dispatcher.init(this);
  }

  onApplicationBootstrap(): Promise<void> {
    return this.dispatcher.bootstrap(this);
  }

  onModuleDestroy(): Promise<void> {
    return this.dispatcher.destroy(this);
  }

  beforeApplicationShutdown(signal?: string): Promise<void> {
    return this.dispatcher.beforeShutdown(this, signal);
  }
}

@Module({})
export class OrderedLifecycleHeadModule extends HookModule {
  constructor(
    @Inject(HookDispatcher) dispatcher: HookDispatcher,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    super(dispatcher, modules, Infinity);
  }
}

@Module({})
export class OrderedLifecycleTailModule extends HookModule {
  constructor(
    @Inject(HookDispatcher) dispatcher: HookDispatcher,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    super(dispatcher, modules, -Infinity);
  }
}
