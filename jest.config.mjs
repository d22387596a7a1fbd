import { readFileSync } from 'node:fs';

// Nest 12 is ESM only. On 10 and 11 the tests run as CommonJS, as their users' tests do.
const nest = JSON.parse(
  readFileSync(new URL('node_modules/@nestjs/core/package.json', import.meta.url)),
);
const useESM = nest.type === 'module';

const project = (displayName, ...alsoMatch) => ({
  displayName,
  testMatch: [`<rootDir>/test/${displayName}/**/*.spec.ts`, ...alsoMatch],
  extensionsToTreatAsEsm: useESM ? ['.ts'] : [],
  transform: {
    '\\.ts$': [
      'ts-jest',
      { useESM, tsconfig: { module: useESM ? 'ESNext' : 'CommonJS', moduleResolution: 'bundler' } },
    ],
  },
  moduleNameMapper: {
    '^nestjs-ordered-lifecycle$': '<rootDir>/lib/index.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  modulePathIgnorePatterns: ['<rootDir>/dist', '<rootDir>/.tmp'],
  setupFilesAfterEnv: ['<rootDir>/test/support/setup.ts'],
});

export default {
  projects: [
    project('library'),
    project('packages'),
    project('project', '<rootDir>/examples/*.spec.ts'),
    project('processes'),
    project('services'),
  ],
  testTimeout: 60_000,
  // The drivers for brokers run in test:services, in processes of their own.
  collectCoverageFrom: [
    'lib/**/*.ts',
    '!lib/adapters/microservices/{redis,nats,rabbitmq,mqtt,kafka}.ts',
    '!lib/adapters/{bull,rabbitmq,sqs,queue-factories}.ts',
  ],
  coverageReporters: ['text'],
  coverageThreshold: { global: { branches: 95 } },
};
