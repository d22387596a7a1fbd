import { textIn } from './error-text.js';
import { hasMethod } from './instance-inspection.js';

const MISSING_MEMBER = /is not a function|Cannot read properties of undefined/;

/**
 * Calls a function of the app's, such as `(pool) => pool.connect()`, that gets a test's mock in place
 * of the real instance. If the mock lacks what the function reads, the call does nothing.
 */
export function callWithMock(call: () => unknown): unknown {
  const forgive = (error: unknown): undefined => {
    const isMissingMember =
      textIn(error, 'name') === 'TypeError' && MISSING_MEMBER.test(textIn(error, 'message') ?? '');
    if (isMissingMember) return undefined;
    throw error;
  };
  try {
    const result = call();
    return hasMethod(result, 'then') ? Promise.resolve(result).catch(forgive) : result;
  } catch (error) {
    return forgive(error);
  }
}
