import 'reflect-metadata';
import { afterEach, beforeEach, jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
// If @nestjs/microservices is loaded before it, a circle of imports leaves Nest 11 without gateways.
import '@nestjs/core';
import { runCleanups } from './cleanup.js';
import { log } from './log.js';

beforeEach(() => {
  log.clear();
  Logger.overrideLogger(log);
});

afterEach(async () => {
  await runCleanups();
  jest.useRealTimers();
  jest.restoreAllMocks();
});
