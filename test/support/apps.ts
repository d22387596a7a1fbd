import { expect, jest } from '@jest/globals';
import { Module, type ModuleMetadata, type Provider, type Type } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Test, type TestingModule, type TestingModuleBuilder } from '@nestjs/testing';
import {
  LifecycleProcessor,
  OrderedLifecycleError,
  OrderedLifecycleModule,
  type OrderedLifecycleOptions,
} from 'nestjs-ordered-lifecycle';
import { onCleanup } from './cleanup.js';
import { log } from './log.js';

export interface AppSpec extends ModuleMetadata {
  options?: OrderedLifecycleOptions;
  override?: (builder: TestingModuleBuilder) => TestingModuleBuilder;
}

export type TestApp = TestingModule & { processor: LifecycleProcessor };

export function defineModule(name: string, metadata: ModuleMetadata): Type {
  const type = { [name]: class {} }[name];
  Module(metadata)(type);
  return type;
}

export function closeAfterTest(app: { close(): Promise<void> }) {
  onCleanup(async () => {
    const closed = app.close();
    // On fake timers, a stop that hangs has to be timed out by hand.
    if ('clock' in setTimeout) await jest.advanceTimersByTimeAsync(600_000);
    await closed;
  });
}

/** Builds an app with `forRoot()`, and calls no hook. */
export async function compile(spec: AppSpec | Provider[]): Promise<TestApp> {
  const {
    options,
    override,
    imports = [],
    ...metadata
  }: AppSpec = Array.isArray(spec) ? { providers: spec } : spec;
  const builder = Test.createTestingModule({
    ...metadata,
    imports: [OrderedLifecycleModule.forRoot(options), ...imports],
  }).setLogger(log);
  const app = await (override?.(builder) ?? builder).compile();
  closeAfterTest(app);
  return Object.assign(app, { processor: app.get(LifecycleProcessor) });
}

export async function boot(spec: AppSpec | Provider[]): Promise<TestApp> {
  const app = await compile(spec);
  // Nest 11 keeps a failed boot and throws it again from close(), which the clean-up must not.
  await app.init().catch((error: unknown) => {
    Object.assign(app, { initializationPromise: undefined });
    throw error;
  });
  return app;
}

export function loadLazily(app: TestingModule, module: Type) {
  return app.get(LazyModuleLoader).load(() => module);
}

export async function rejectionOf(promise: Promise<unknown>): Promise<any> {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error: unknown) => error,
  );
}

/** Expects one of the library's errors, whose message has each of the parts. */
export async function expectError(
  action: Promise<unknown> | (() => unknown),
  code: string,
  ...parts: (string | RegExp)[]
) {
  const error = await rejectionOf(typeof action === 'function' ? (async () => action())() : action);
  if (!(error instanceof OrderedLifecycleError)) throw error;
  expect(error).toMatchObject({ code });
  for (const part of parts) expect(error.message).toMatch(part);
  return error;
}
