import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { onCleanup } from '../support/cleanup.js';

const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'));

describe('the lock files', () => {
  const FOLDERS = ['.', 'tools'];
  const installed = (folder: string) =>
    Object.entries<any>(readJson(folder, 'package-lock.json').packages)
      .filter(([path, { link }]) => path.startsWith('node_modules/') && !link)
      .map(([path, entry]) => ({ ...entry, path: join(folder, path) }));

  it('keep the root light, since an install from git fetches all of it', () => {
    expect(installed('.').length).toBeLessThanOrEqual(700);
  });

  it.each(['@nestjs/core', '@nestjs/common', 'rxjs', 'reflect-metadata', 'graphql'])(
    'have one copy of %s',
    (name) => {
      const paths = FOLDERS.flatMap(installed).map(({ path }) => path);
      expect(paths.filter((path) => path.endsWith(`node_modules/${name}`))).toHaveLength(1);
    },
  );

  it.each(FOLDERS)('agree with package.json, and name no registry, in %s', (folder) => {
    const locked = readJson(folder, 'package-lock.json').packages[''];
    const { dependencies, devDependencies } = readJson(folder, 'package.json');
    expect([locked.dependencies, locked.devDependencies]).toEqual([dependencies, devDependencies]);
    expect(installed(folder).filter(({ resolved }) => resolved)).toEqual([]);
  });
});

describe('the set-up', () => {
  type Versions = Record<string, string>;

  /** A checkout in which all is installed, and in which npm only notes where it was called. */
  function checkout(root: Versions, tools: Versions) {
    const folder = mkdtempSync(resolve('.tmp/setup-'));
    onCleanup(() => rmSync(folder, { recursive: true }));
    const write = (path: string, text: string) => {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text, { mode: 0o755 });
    };
    for (const [prefix, dependencies] of Object.entries({ '.': root, tools })) {
      const packages: Record<string, object> = {};
      for (const [name, version] of Object.entries(dependencies)) {
        packages[`node_modules/${name}`] = { version };
        write(`${prefix}/node_modules/${name}/package.json`, JSON.stringify({ version }));
      }
      write(`${prefix}/package.json`, JSON.stringify({ dependencies }));
      write(`${prefix}/package-lock.json`, JSON.stringify({ packages }));
    }
    write('bin/npm', '#!/bin/sh\necho "npm in $PWD"');

    function setUp(...args: string[]) {
      const { status, stdout, stderr } = spawnSync(
        process.execPath,
        [resolve('scripts/setup.mjs'), ...args],
        { cwd: folder, env: { PATH: join(folder, 'bin') }, encoding: 'utf8' },
      );
      const installs = [...stdout.matchAll(/^npm in (.*)/gm)].map(([, path]) => path);
      return { status, installs, stderr };
    }
    return { folder, write, setUp };
  }

  it('links the tools, and installs nothing that is there', () => {
    const { folder, setUp } = checkout({ a: '1.0.0' }, { '@scope/b': '1.0.0' });
    expect([setUp(), setUp()]).toEqual(Array(2).fill({ status: 0, installs: [], stderr: '' }));
    expect(realpathSync(join(folder, 'node_modules/@scope/b'))).toBe(
      join(folder, 'tools/node_modules/@scope/b'),
    );
  });

  it('installs where a package is missing or has another version', () => {
    const { folder, write, setUp } = checkout({ a: '1.0.0' }, { b: '1.0.0' });
    write('tools/node_modules/b/package.json', '{ "version": "2.0.0" }');
    expect(setUp().installs).toEqual([join(folder, 'tools')]);
    rmSync(join(folder, 'node_modules/a'), { recursive: true });
    expect(setUp('--no-tools').installs).toEqual([folder]);
  });

  it('refuses a tool that another version in the root would hide', () => {
    expect(checkout({ a: '1.0.0' }, { a: '2.0.0' }).setUp()).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("the root's a 1.0.0, and not 2.0.0"),
    });
  });
});
