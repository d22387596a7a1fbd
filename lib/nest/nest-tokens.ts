import {
  ApplicationConfig,
  ExternalContextCreator,
  HttpAdapterHost,
  INQUIRER,
  LazyModuleLoader,
  ModuleRef,
  ModulesContainer,
  Reflector,
  REQUEST,
  SerializedGraph,
} from '@nestjs/core';

/** What Nest itself provides in every app. A token that is missing here only costs a closer look. */
export const NEST_TOKENS: readonly unknown[] = [
  ApplicationConfig,
  ExternalContextCreator,
  HttpAdapterHost,
  INQUIRER,
  LazyModuleLoader,
  ModuleRef,
  ModulesContainer,
  Reflector.name,
  REQUEST,
  SerializedGraph,
];
