import { expect, it } from '@jest/globals';
import { ModulesContainer } from '@nestjs/core';
import {
  CollectionOrder,
  DependsOn,
  getCollectionToken,
  provideCollectionMember,
} from 'nestjs-ordered-lifecycle';
import { boot, compile, defineModule, expectError } from '../../support/apps.js';
import { defineClass } from '../../support/components.js';
import { log } from '../../support/log.js';

const times = <T>(count: number, create: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => create(index));

it('a typo in a name of 16,000 characters is found', async () => {
  const [name, typo, other] = ['ab', 'ba', 'xyz'].map(
    (middle) => 'n'.repeat(8000) + middle + 'm'.repeat(8000),
  );
  await boot([
    defineClass('Member', { decorators: [CollectionOrder(name)] }),
    defineClass('Reader', { inject: [typo, other].map((each) => getCollectionToken(each)) }),
  ]);
  expect(log.warnings).toEqual([
    `The collection "${typo}" has no members. Did you mean "${name}"?`,
  ]);
});

it.each<[string, (next: string) => ClassDecorator]>([
  ['DEPENDS_ON_CYCLE', (next) => DependsOn(next)],
  ['CONSTRAINT_CYCLE', (next) => CollectionOrder({ collection: 'ring', before: [next] }) as never],
])('the error %s shows only both ends of a long path', async (code, declare) => {
  const providers = times(1000, (index) => ({
    provide: `P${index}`,
    useClass: defineClass(`P${index}`, { decorators: [declare(`P${(index + 1) % 1000}`)] }),
  }));
  const { message } = await expectError(
    compile(providers),
    code,
    /P0 .*P1 .*\.\.\. 98\d more \.\.\..*P999 .*P0 /s,
  );
  expect(message.length).toBeLessThan(1500);
});

it('an ambiguous token lists only some of its providers', async () => {
  const imports = times(100, (index) =>
    defineModule(`M${index}`, { providers: [{ provide: 'twin', useValue: index }] }),
  );
  const providers = [provideCollectionMember('twin', { collection: 'ring' })];
  await expectError(compile({ imports, providers }), 'AMBIGUOUS_TOKEN', 'and 80 more');
});

// This test comes last, because every later app of this file would have all these collections too.
it('an app with 3,000 injected collections boots and closes', async () => {
  const imports = times(6, (part) =>
    defineModule(`Part${part}`, {
      providers: times(500, (index) =>
        defineClass(`Reader${index}`, { inject: [getCollectionToken(`list ${part} ${index}`)] }),
      ),
    }),
  );
  const app = await boot({ imports });
  expect(app.get(getCollectionToken('list 5 499'))).toEqual([]);
  // Nest 10 and 11 recurse once for each provider that this method returns.
  const sizes = [...app.get(ModulesContainer).values()].map(
    (module) => module.getNonAliasProviders().length,
  );
  expect(Math.max(...sizes)).toBeLessThan(510);
  await app.close();
});
