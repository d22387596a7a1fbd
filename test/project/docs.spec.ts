import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from '@jest/globals';

const read = (path: string) => readFileSync(path, 'utf8');
const matches = (text: string, pattern: RegExp) =>
  [...text.matchAll(pattern)].map(([, found]) => found);
const filesIn = (folder: string, ending: string) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith(ending))
    .map((path) => join(folder, path));

const unindent = (code: string) => `\n${code}`.replace(/^ +/gm, '');
const anchorOf = (heading: string) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

const manual = filesIn('docs', '.md');
const pages = ['README.md', 'CONTRIBUTING.md', ...manual];
const firstCells = (page: string) => matches(read(page), /^\| `(\w+)` +\|/gm);

describe('the manual', () => {
  it('shows only code that is compiled and run', () => {
    const sources = [...filesIn('examples', '.ts'), ...filesIn('sample', '.ts')].map((path) =>
      unindent(read(path)),
    );
    const blocks = pages.flatMap((page) => matches(read(page), /^```ts\n(.*?)^```/gms));
    const isExcerpt = (block: string) => sources.some((code) => code.includes(unindent(block)));
    expect(blocks.length).toBeGreaterThan(0);
    expect(blocks.filter((block) => !isExcerpt(block))).toEqual([]);
  });

  it('links only to files and headings that exist', () => {
    const isBroken = (page: string, link: string) => {
      const [path, anchor] = link.split('#');
      const target = path ? join(dirname(page), path) : page;
      if (!existsSync(target)) return true;
      if (anchor === undefined) return false;
      return !matches(read(target), /^#+ (.*)/gm).some((heading) => anchorOf(heading) === anchor);
    };
    const broken = pages.flatMap((page) =>
      matches(read(page), /\]\((?!https:)(.*?)\)/g)
        .filter((link) => isBroken(page, link))
        .map((link) => `${page}: ${link}`),
    );
    expect(broken).toEqual([]);
  });

  it('has every page in the README', () => {
    expect(manual.filter((page) => !read('README.md').includes(`](${page})`))).toEqual([]);
  });

  it('lists every error code', () => {
    const codes = matches(read('lib/common/errors.ts'), /^ {2}\| '(\w+)'/gm);
    expect(codes).toContain('START_FAILED');
    expect(firstCells('docs/errors.md')).toEqual(codes);
  });

  it('lists every option', () => {
    const [declaration] = matches(read('lib/app/options.ts'), /LifecycleOptions \{(.*?)^\}/gms);
    const options = matches(declaration, /^ {2}(\w+)\?:/gm);
    expect(options).toContain('stopOn');
    expect(firstCells('docs/options.md')).toEqual(options);
  });
});
