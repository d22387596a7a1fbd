import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** A folder of lib may import the code of those that stand before it, and the types of all. */
const LAYERS = [
  'common',
  'nest',
  'collections',
  'construction',
  'entrances',
  'http',
  'integrations',
  'reports',
  'lifecycle',
  'app',
  'diagnostics',
  'process',
];

const layerRules = LAYERS.map((layer, index) => ({
  files: [`lib/${layer}/**`],
  // It puts an app together, and is the only file that knows the warnings.
  ignores: ['lib/app/providers.ts'],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            group: ['**/index.js', ...LAYERS.slice(index + 1).map((later) => `**/${later}/*`)],
            allowTypeImports: true,
            message: 'Imports between folders run one way: see CONTRIBUTING.md.',
          },
          ...(layer === 'nest'
            ? []
            : [{ group: ['@nestjs/*/**'], message: "Nest's internals belong in lib/nest." }]),
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['**/dist', 'coverage', '.tmp'] },
  {
    extends: [js.configs.recommended],
    languageOptions: { globals: globals.node },
    rules: { curly: ['error', 'multi-line'] },
  },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname },
    },
  },
  {
    files: ['lib/**', 'sample/**', 'bench/**/*.ts'],
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    // Tests pass wrong values on purpose, and their async methods need nothing to await.
    files: ['test/**/*.ts'],
    extends: [tseslint.configs.disableTypeChecked],
    languageOptions: {
      parserOptions: { projectService: true, program: undefined, project: undefined },
    },
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-floating-promises': 'error',
    },
  },
  layerRules,
);
