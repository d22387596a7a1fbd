import { Injectable, Module, Optional } from '@nestjs/common';
import {
  defineCollection,
  LifecycleProcessor,
  OrderedCollection,
  Phase,
  Phases,
} from 'nestjs-ordered-lifecycle';

export interface Plugin {
  readonly name: string;
}

export const PLUGINS = defineCollection<Plugin>('acme-search/plugins');

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
export class SearchClient {
  readonly calls: string[] = [];

  constructor(
    @Optional() @OrderedCollection(PLUGINS) readonly plugins: readonly Plugin[] = [],
    @Optional() private readonly processor?: LifecycleProcessor,
  ) {}

  onModuleInit() {
    if (!this.processor) return this.start();
  }

  onApplicationShutdown() {
    if (!this.processor) return this.stop();
  }

  start() {
    this.calls.push('connect');
  }

  stop() {
    this.calls.push('disconnect');
  }
}

@Module({ providers: [SearchClient], exports: [SearchClient] })
export class SearchModule {}
