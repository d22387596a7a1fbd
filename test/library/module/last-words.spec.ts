// Why a process ends is printed even where Nest's logger would drop it, which only its internals tell.
import { afterEach, expect, it, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { logEnding } from '../../../lib/common/logger.js';
import { log } from '../../support/log.js';

afterEach(() => void Reflect.deleteProperty(Logger, 'logLevels'));

function logBoth() {
  const write = jest.spyOn(process.stderr, 'write').mockReturnValue(true);
  logEnding('warn', 'It hangs');
  logEnding('error', 'It crashed', 'the stack');
  return { logged: [...log.warnings, ...log.errors], printed: write.mock.calls.flat() };
}

it("goes to the app's logger", () => {
  expect(logBoth()).toEqual({ logged: ['It hangs', 'It crashed'], printed: [] });
  expect(log.stacks).toEqual(['the stack']);
});

it('goes to stderr with logger: false', () => {
  Logger.overrideLogger(false);
  expect(logBoth()).toEqual({
    logged: [],
    printed: ['[OrderedLifecycle] It hangs\n', '[OrderedLifecycle] It crashed\nthe stack\n'],
  });
});

it('goes to stderr if its level is switched off', () => {
  // The oldest Nest calls this optional method without a check.
  Object.assign(log, { setLogLevels() {} });
  Logger.overrideLogger(['error']);
  expect(logBoth()).toEqual({ logged: ['It crashed'], printed: ['[OrderedLifecycle] It hangs\n'] });
});
