import { type ClassProvider, Inject, type InjectionToken, Optional } from '@nestjs/common';
import type { NestModule } from './nest-internals.js';
import { settlementOf } from './settlement.js';

const MOCK_REQUEST = 'nestjs-ordered-lifecycle:mock request';

/**
 * A provider whose injected properties `requestMocks()` chooses during the boot. That works because
 * Nest reads the properties of a class only when its constructor argument, `after`, is built.
 */
export function provideMockRequest(after: InjectionToken): ClassProvider {
  class MockRequest {}
  Inject(after)(MockRequest, undefined, 0);
  return { provide: MOCK_REQUEST, useClass: MockRequest };
}

/**
 * Makes Nest try to inject the tokens, which is the only way to reach a test's `useMocker()`. Nest
 * turns each mock into a global provider. Call this while `after` is being built.
 */
export function requestMocks(host: NestModule, tokens: readonly unknown[]): Promise<void> {
  class MockRequest {}
  tokens.forEach((token, index) => {
    Inject(token as InjectionToken)(MockRequest.prototype, `mock ${index}`);
    Optional()(MockRequest.prototype, `mock ${index}`);
  });
  const wrapper = host.getProviderByKey(MOCK_REQUEST);
  wrapper.metatype = MockRequest;
  return settlementOf(wrapper);
}
