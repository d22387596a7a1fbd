import { expect, it } from '@jest/globals';
import { Program } from '../harness/program.js';
import { killAfterTest } from '../support/programs.js';

const APP = `
  import { Module } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';

  class AppModule {}
  Module({ imports: [OrderedLifecycleModule.forRoot()] })(AppModule);
  const app = await NestFactory.create(AppModule, { logger: false });
  app.useGlobalFilters({
    async catch(_, host) {
      host.switchToHttp().getResponse().end();
      throw new Error('the filter is broken');
    },
  });
  const seen = [];
  process.on('unhandledRejection', ({ message }) => seen.push(message));
  await app.listen(0, '127.0.0.1');
  await fetch(await app.getUrl());
  await app.close();
  console.log(JSON.stringify(seen));`;

it('the rejection of an exception filter stays unhandled, so that an error reporter sees it', async () => {
  const program = killAfterTest(new Program(process.execPath, ['--input-type=module', '-e', APP]));
  const [seen] = await program.waitFor(/^\[.*\]$/m);
  expect(JSON.parse(seen)).toEqual(['the filter is broken']);
});
