import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import ts from 'typescript';

const read = (path: string) => readFileSync(path, 'utf8');
const matches = (text: string, pattern: RegExp) =>
  [...text.matchAll(pattern)].map(([, found]) => found);
const filesIn = (folder: string, ending: string) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith(ending) && !path.startsWith('dist/'))
    .map((path) => join(folder, path));

const manual = filesIn('docs', '.md');
const userPages = ['README.md', 'CHANGELOG.md', ...manual];
const pages = [...userPages, 'CONTRIBUTING.md'];
const blocksOf = (page: string) => matches(read(page), /^ *```(?:ts|typescript)\n(.*?)^ *```/gms);
const firstCells = (page: string) => matches(read(page), /^\| \[?`(\w+)(?:\(\))?`/gm);

/**
 * Each page is a folder. A block that begins with a comment such as `// pool.ts` is that file, and the
 * page's other blocks can import it. The only file that a page need not show is the reader's app.module.ts.
 */
function filesOf(page: string) {
  const folder = resolve('test/blocks', page);
  const files = new Map<string, string>();
  blocksOf(page).forEach((code, index) => {
    const [name = `block-${index + 1}.ts`] = matches(code, /^\/\/ ([\w./-]+\.ts)\b/g);
    files.set(join(folder, files.has(join(folder, name)) ? `${index + 1}-${name}` : name), code);
  });
  return [[join(folder, 'app.module.ts'), 'export class AppModule {}'] as const, ...files];
}

function compile(files: Map<string, string>) {
  const { options } = ts.getParsedCommandLineOfConfigFile(
    'tsconfig.json',
    // The built declarations, as a user gets them.
    { paths: {} },
    { ...ts.sys, onUnRecoverableConfigFileDiagnostic() {} },
  )!;
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => files.get(path) ?? ts.sys.readFile(path);
  host.fileExists = (path) => files.has(path) || ts.sys.fileExists(path);
  host.directoryExists = (path) =>
    path.startsWith(resolve('test/blocks')) || ts.sys.directoryExists(path);
  const program = ts.createProgram([...files.keys()], options, host);
  const errors = [...files.keys()].flatMap((path) => {
    const file = program.getSourceFile(path);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  });
  return ts.formatDiagnostics(errors, host);
}

const anchorsOf = (page: string) =>
  matches(read(page).replace(/^```.*?^```/gms, ''), /^#+ (.*)/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function isBroken(page: string, link: string) {
  const [path, anchor] = link.split('#');
  const target = path ? join(dirname(page), path) : page;
  return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
}

describe('the manual', () => {
  it('has only TypeScript blocks that compile exactly as they are shown', () => {
    const files = new Map(userPages.flatMap(filesOf));
    expect(files.size).toBeGreaterThan(userPages.length);
    expect(compile(files)).toBe('');
  }, 180_000);

  it('shows each example in full, so that its test is a test of the manual', () => {
    const blocks = userPages.flatMap(blocksOf);
    const unshown = filesIn('examples', '.ts').filter(
      (path) => !path.startsWith('examples/recipes/') && !blocks.includes(read(path)),
    );
    // That file only serves another example.
    expect(unshown).toEqual(['examples/collections/serve-guards.ts']);
  });

  it('links only to files and headings that exist', () => {
    const broken = pages.flatMap((page) =>
      matches(read(page), /\]\((?!https:)(.*?)\)/g)
        .filter((link) => isBroken(page, link))
        .map((link) => `${page}: ${link}`),
    );
    expect(broken).toEqual([]);
  });

  it('has each page and heading that a message or a comment names', () => {
    const sources = [...filesIn('lib', '.ts'), ...filesIn('sample', '.yaml')];
    const links = sources.flatMap((path) => matches(read(path), /(docs\/[\w-]+\.md(?:#[\w-]+)?)/g));
    expect(links).toContain('docs/errors.md');
    expect(links.filter((link) => isBroken('README.md', link))).toEqual([]);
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

  it('lists every name of the API report, and no other', () => {
    const report = read('api/nestjs-ordered-lifecycle.api.md');
    const names = new Set(matches(report, /^export \w+ (\w+)/gm));
    expect(names).toContain('runApplication');
    expect(firstCells('docs/api.md').sort()).toEqual([...names].sort());
  });
});
