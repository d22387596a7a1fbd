// audit.spec.ts
import { expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { LifecycleProcessor } from 'nestjs-ordered-lifecycle';
import { AppModule } from './audit/app.module.js';

it('loses no work at a shutdown', async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  const app = module.createNestApplication();
  await app.listen(0, '127.0.0.1');

  await fetch(`${await app.getUrl()}/orders`, { method: 'POST' });
  await app.close();

  expect(module.get(LifecycleProcessor).audit().findings).toEqual([]);
});
