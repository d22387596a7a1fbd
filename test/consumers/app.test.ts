import { expect, it } from '@jest/globals';
import { bootAndClose, EXPECTED } from './app.js';

it("boots in a user's own Jest suite", async () => {
  expect(await bootAndClose()).toBe(EXPECTED);
});
