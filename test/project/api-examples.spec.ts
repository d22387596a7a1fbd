import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, it } from '@jest/globals';
import * as library from 'nestjs-ordered-lifecycle';
import ts from 'typescript';

const IMPORTS = `
  import { createServer } from 'node:http';
  import { Injectable, Module } from '@nestjs/common';
  import { ConfigModule, ConfigService } from '@nestjs/config';
  import { NestFactory } from '@nestjs/core';
  import { ${Object.keys(library).join()}, type LifecycleContext } from 'nestjs-ordered-lifecycle';
`;

/** Each with the name of what it documents. */
const examples = readdirSync('lib', { recursive: true, encoding: 'utf8' })
  .filter((path) => path.endsWith('.ts'))
  .flatMap((path) => [
    ...readFileSync(`lib/${path}`, 'utf8').matchAll(/@example\n.*?```ts\n(.*?)```\n.*?(\w+)[<(]/gs),
  ])
  .map(([, code, name]) => ({ name, code: code.replace(/^ *\* ?/gm, '') }));

it('each exported function and decorator has an @example', () => {
  const functions = Object.entries(library)
    .filter(([, value]) => String(typeof value === 'function' && value).startsWith('function'))
    .map(([name]) => name);
  expect(functions).toContain('Phase');
  expect(examples.map(({ name }) => name)).toEqual(expect.arrayContaining(functions));
});

it('each @example compiles against the built declarations', () => {
  const files = new Map([
    [resolve('test/scope.d.ts'), readFileSync('test/fixtures/example-scope.txt', 'utf8')],
    ...examples.map(
      ({ name, code }, index) => [resolve(`test/${name}-${index}.ts`), IMPORTS + code] as const,
    ),
  ]);
  const { options } = ts.getParsedCommandLineOfConfigFile(
    'tsconfig.json',
    { noUnusedLocals: false, skipLibCheck: false },
    { ...ts.sys, onUnRecoverableConfigFileDiagnostic() {} },
  )!;
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => files.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram([...files.keys()], { ...options, paths: {} }, host);
  const errors = [...files.keys()].flatMap((path) => {
    const file = program.getSourceFile(path);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  });
  expect(ts.formatDiagnostics(errors, host)).toBe('');
});
