import { execFileSync } from 'node:child_process';
import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { CollectionOrder, formatPlan, InstantiationOrder } from 'nestjs-ordered-lifecycle';
import { compile, defineModule } from '../support/apps.js';
import { defineClass, Journal } from '../support/components.js';

function parse(diagram: string): { labels: string[]; edges: number } {
  const options = { input: diagram, encoding: 'utf8', stdio: 'pipe' } as const;
  return JSON.parse(execFileSync(process.execPath, ['test/programs/parse-mermaid.mjs'], options));
}

const AWKWARD = [
  'say "hi"',
  'a[0] (b) {c} |d|',
  'two\nlines\r\nend',
  'x"] --> evil["y',
  '<img src=x onerror=alert(1)> &amp; #35;',
  '`**bold**` $$x$$ fa:fa-car',
  '%%{init: {"theme": "dark"}}%%',
  'direction TB',
  'style n0 fill:#f00;',
  'end',
  'Größe 注文 🚀',
];

async function diagramOf(names: string[]) {
  const journal = new Journal();
  const imports = names.map((name, index) => {
    const Db = journal.component(name, index + 1);
    const Relay = defineClass(name, {
      inject: [Db],
      decorators: [
        InstantiationOrder(1),
        CollectionOrder({ collection: `${name}${index}`, after: [`${name}?`] }),
      ],
    });
    const providers = [
      Db,
      Relay,
      journal.component(name, 0, { inject: [Relay] }),
      journal.component(name, 0, { autoStartup: false }),
    ];
    return defineModule(name, { providers });
  });
  return formatPlan((await compile({ imports })).processor.plan(), 'mermaid');
}

it("Mermaid's parser reads awkward names as text, in a diagram of the same shape", async () => {
  const random = fc
    .sample(fc.string({ minLength: 1, unit: 'grapheme-ascii' }), { seed: 3, numRuns: 15 })
    .map((text) => `r${text}`);
  const names = [...AWKWARD, ...random];
  const awkward = parse(await diagramOf(names));
  const plain = parse(await diagramOf(names.map((_, index) => `Name${index}`)));

  expect([awkward.labels.length, awkward.edges]).toEqual([plain.labels.length, plain.edges]);
  for (const name of names) {
    const shown = name.replaceAll('\n', '\\n').replaceAll('\r', '\\u000d');
    expect(awkward.labels).toContain(`${shown} (${shown})`);
  }
});

it('it reads the plan of an empty app, and does refuse an unescaped name', async () => {
  expect(parse(await diagramOf([]))).toEqual({ labels: [], edges: 0 });
  expect(() => parse('flowchart LR\n  a["say "hi"]"]')).toThrow(/Parse error/);
});
