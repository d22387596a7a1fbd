import { expect, it } from 'vitest';
import { bootAndClose, EXPECTED } from './app.js';

it("boots in a user's own Vitest suite", async () => {
  expect(await bootAndClose()).toBe(EXPECTED);
});
