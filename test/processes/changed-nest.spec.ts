import { expect, it } from '@jest/globals';
import { runCompiled } from '../support/programs.js';

const PASSES = [
  'callInitHook',
  'callBootstrapHook',
  'callDestroyHook',
  'callBeforeShutdownHook',
  'callShutdownHook',
];

it.each([...PASSES.slice(1, 4), [...PASSES, 'selectContextModule'].join(' ')])(
  'on a Nest without %s all phases start and stop in order, with one warning',
  async (missing) => {
    const program = runCompiled('test/programs/changed-nest', missing.split(' '));
    expect((await program.exited).code).toBe(0);
    expect(program.stdout.match(/(?<=^> ).*/gm)?.join()).toBe(
      'start -1,start 0,start 1000,stop 1000,stop 0,stop -1',
    );
    const warnings = program.output.match(/WARN.*/g);
    expect(warnings).toEqual([expect.stringContaining('This version of @nestjs/core lacks')]);
    for (const name of missing.split(' ')) {
      expect(warnings![0]).toMatch(`NestApplicationContext#${name}(), so `);
    }
  },
);
