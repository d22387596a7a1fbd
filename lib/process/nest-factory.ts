import { NestFactory } from '@nestjs/core';
import { methodOf } from '../common/instance-inspection.js';
import { intercept } from '../common/intercept.js';

type Create = (...args: unknown[]) => Promise<unknown>;

/**
 * By default Nest ends the process when it cannot build an app, or when a method of the app throws.
 * This gives every app `abortOnError: false`. Nest logs such an error itself, and `onError` gets it.
 */
export function keepNestFromExiting(onError: (error: unknown) => void): void {
  const factory = NestFactory as unknown as Record<
    'create' | 'createMicroservice' | 'createApplicationContext',
    Create
  >;
  for (const name of ['create', 'createMicroservice', 'createApplicationContext'] as const) {
    intercept(factory, name, (create, given) => {
      const args = [...given];
      // Nest tells an HTTP adapter from the options by this method.
      const place = name === 'create' && methodOf(args[1], 'patch') ? 2 : 1;
      args[place] = { ...(args[place] as object | undefined), abortOnError: false };
      return create(...args).catch((error: unknown) => {
        onError(error);
        throw error;
      });
    });
  }
}
