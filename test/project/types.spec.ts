import { expect, it } from '@jest/globals';
import ts from 'typescript';

const CASES = 'test/fixtures/typed-collections.ts';

function failingLines(source: string) {
  const { options } = ts.getParsedCommandLineOfConfigFile(
    'tsconfig.json',
    {},
    { ...ts.sys, onUnRecoverableConfigFileDiagnostic() {} },
  )!;
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path.endsWith(CASES) ? source : ts.sys.readFile(path));
  const program = ts.createProgram([CASES], { ...options, paths: {} }, host);
  const file = program.getSourceFile(CASES)!;
  return [
    ...new Set(
      program
        .getSemanticDiagnostics(file)
        .map(({ start }) => file.getLineAndCharacterOfPosition(start!).line),
    ),
  ];
}

it('against the built declarations, exactly the wrong uses fail to compile', () => {
  const lines = ts.sys.readFile(CASES)!.split('\n');
  const wrong = lines.flatMap((line, index) =>
    line.includes('@ts-expect-error') ? [index + 1] : [],
  );
  expect(wrong.length).toBeGreaterThan(0);
  expect(failingLines(lines.join('\n').replaceAll('@ts-expect-error', ''))).toEqual(wrong);
});
