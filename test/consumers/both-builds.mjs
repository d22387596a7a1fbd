// An app that reaches the package by both import and require.
import assert from 'node:assert';
import { createRequire } from 'node:module';
import * as imported from 'nestjs-ordered-lifecycle';

const required = createRequire(import.meta.url)('nestjs-ordered-lifecycle');
assert.deepStrictEqual(Object.keys(required).sort(), Object.keys(imported));
for (const name of Object.keys(imported)) assert.strictEqual(required[name], imported[name], name);
