import { Inject, Injectable, type Type } from '@nestjs/common';
import {
  DependsOn,
  Lifecycle,
  type LifecycleContext,
  Phase,
  type PhaseOptions,
} from 'nestjs-ordered-lifecycle';

export interface ClassSpec {
  inject?: unknown[];
  decorators?: ((target: any) => unknown)[];
  methods?: object;
  onConstruct?: (...injected: any[]) => void;
}

/** A provider class with a name that is chosen at run time. */
export function defineClass(
  name: string,
  { inject = [], decorators = [], methods, onConstruct }: ClassSpec = {},
): Type {
  const type = {
    [name]: class {
      injected: unknown[];
      constructor(...injected: unknown[]) {
        this.injected = injected;
        onConstruct?.(...injected);
      }
    },
  }[name];
  Object.assign(type.prototype, methods);
  Injectable()(type);
  inject.forEach((token, index) => Inject(token as string)(type, undefined, index));
  decorators.forEach((decorate) => decorate(type));
  return type;
}

export interface ComponentSpec extends ClassSpec, PhaseOptions {
  dependsOn?: any[];
  start?: (context: LifecycleContext) => unknown;
  stop?: (context: LifecycleContext) => unknown;
}

/** Makes components that write each call they get into one list. */
export class Journal {
  calls: string[] = [];
  contexts: Record<string, LifecycleContext> = {};

  /** The phase `'plain'` stands for `@Lifecycle()`. */
  component(name: string, phase: number | 'plain', spec: ComponentSpec = {}): Type {
    const { autoStartup, pausable, dependsOn, decorators = [] } = spec;
    const method = (action: 'start' | 'stop') => (context: LifecycleContext) => {
      this.calls.push(`${action} ${name}`);
      this.contexts[`${action} ${name}`] = context;
      return spec[action]?.(context);
    };
    return defineClass(name, {
      ...spec,
      decorators: [
        phase === 'plain' ? Lifecycle() : Phase(phase, { autoStartup, pausable }),
        ...(dependsOn ? [DependsOn(...dependsOn)] : []),
        ...decorators,
      ],
      methods: { start: method('start'), stop: method('stop'), ...spec.methods },
    });
  }

  /** The calls since the last time that this was asked. */
  take() {
    return this.calls.splice(0);
  }
}

export const namesOf = (instances: Iterable<unknown>) =>
  Array.from(instances, (instance) => (instance as object).constructor.name);
