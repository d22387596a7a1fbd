import {
  type INestApplicationContext,
  Inject,
  Injectable,
  Module,
  type ModuleMetadata,
  type Provider,
  type Type,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OrderedLifecycleModule } from '../lib/index.js';

export function defineProvider(name: string, inject: unknown[] = [], methods: object = {}): Type {
  const type = { [name]: class {} }[name];
  Object.assign(type.prototype, methods);
  Injectable()(type);
  inject.forEach((token, index) => Inject(token as string)(type, undefined, index));
  return type;
}

export function defineModule(name: string, metadata: ModuleMetadata): Type {
  const type = { [name]: class {} }[name];
  Module(metadata)(type);
  return type;
}

export function defineRoot(
  withLibrary: boolean,
  modules: Type[],
  providers: Provider[] = [],
): Type {
  return defineModule('AppModule', {
    imports: withLibrary ? [OrderedLifecycleModule.forRoot(), ...modules] : modules,
    providers,
  });
}

export function bootContext(root: Type): Promise<INestApplicationContext> {
  return NestFactory.createApplicationContext(root, { logger: false, abortOnError: false });
}

export function times<T>(count: number, create: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => create(index));
}
