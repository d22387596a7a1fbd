import { expect, it, jest } from '@jest/globals';
import { runService } from '../support/services.js';

it('a service that is missing fails with an install hint', () => {
  jest.replaceProperty(process, 'env', { PATH: '' });
  expect(() => runService('redis-server', ['--version'])).toThrow('apt-get install redis-server');
});
