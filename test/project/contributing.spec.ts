// The table of internals in CONTRIBUTING.md has to keep up with the code.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { expect, it } from '@jest/globals';

const page = readFileSync('CONTRIBUTING.md', 'utf8');
const captures = (text: string, pattern: RegExp) =>
  Array.from(text.matchAll(pattern), ([, each]) => each);

it('lists every method that the library replaces in another package', () => {
  const source = ['nest', 'http', 'integrations']
    .flatMap((folder) =>
      readdirSync(`lib/${folder}`, { recursive: true }).map(
        (file) => `lib/${folder}/${String(file)}`,
      ),
    )
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(file, 'utf8'))
    .join('\n');
  const replaced = captures(source, /\b(?:intercept|patch)\(\s*[^'\n]+,\s+'(\w+)',/g);
  expect(replaced.length).toBeGreaterThan(50);
  expect(replaced.filter((name) => !page.includes(`**\`${name}\`**`))).toEqual([]);
});

it('names only files of lib that exist', () => {
  const files = captures(page, /`([a-z/-]+\/[a-z0-9-]+\.ts)`/g);
  expect(files.length).toBeGreaterThan(50);
  expect(files.filter((file) => !existsSync(`lib/${file}`))).toEqual([]);
});
