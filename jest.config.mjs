import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';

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
  // Tests often wait for a server or a child process, so there is one worker more than there are cores.
  maxWorkers: Math.min(availableParallelism() + 1, 8),
  // scripts/coverage.mjs has the gate. What needs a broker runs only in test:services, which is not counted.
  collectCoverageFrom: [
    'lib/**/*.ts',
    '!lib/integrations/microservices/{redis,nats,rabbitmq,mqtt,kafka,subscriber-source}.ts',
    '!lib/integrations/{bull,bullmq,job-source,awaited-jobs,inline-processors,queue-factories}.ts',
    '!lib/integrations/{rabbitmq,amqp-consumers,subscriber-drain,sqs}.ts',
  ],
  coverageReporters: ['json'],
};
