import { readFileSync } from 'node:fs';
import { expect, it } from '@jest/globals';
import { CATALOGUE } from '../../lib/integrations/catalogue.js';

it('the lowest version that a warning names is the one that the tests run', () => {
  const tested = JSON.parse(readFileSync('tools/lowest-versions.json', 'utf8'));
  const named = Object.values(CATALOGUE).map(({ packageName, lowest }) => [packageName, lowest]);
  expect(tested).toMatchObject(Object.fromEntries(named));
});
