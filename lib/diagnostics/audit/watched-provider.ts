import { types } from 'node:util';
import type { Type } from '@nestjs/common';
import { classOf, prototypeOf } from '../../common/instance-inspection.js';
import type { Handler } from '../../common/intercept.js';
import { tokenName } from '../../common/text.js';
import { CLOSING_HOOKS, type ClosingHook, type Hook, HOOKS } from '../../nest/hooks.js';
import type { NestModule, Wrapper } from '../../nest/nest-internals.js';
import { nameForUser } from '../../nest/own-modules.js';
import type { AppWatch } from './app-watch.js';
import { readWaitSigns, type WaitSigns } from './wait-signs.js';

export interface WatchedMethod {
  readonly provider: WatchedProvider;
  readonly key: string;
  /** Such as `Mailer#send`. */
  readonly name: string;
  /** Whether it is written with `async`. Other methods may return a promise too. */
  readonly isAsync: boolean;
  readonly waitSigns: WaitSigns;
  readonly isHook: boolean;
  /** A hook, `start()` or `stop()`. */
  readonly isLifecycle: boolean;
}

/** Whether it is a shutdown hook or a `stop()`. */
export function isCloser({ key }: WatchedMethod): boolean {
  return key === 'stop' || CLOSING_HOOKS.includes(key as ClosingHook);
}

/** One provider or controller of an app, with all its instances. */
export class WatchedProvider {
  readonly name: string;
  readonly module: string;
  readonly isController: boolean;
  /** Undefined if a mixin has replaced the `constructor`, as in ioredis. */
  private readonly type?: Type;
  private readonly methods = new Map<string, WatchedMethod>();

  constructor(
    readonly watch: AppWatch,
    readonly wrapper: Wrapper,
    firstInstance: object,
  ) {
    const host = wrapper.host as NestModule;
    const type = classOf(firstInstance) as Type | undefined;
    this.type = type?.prototype === prototypeOf(firstInstance) ? type : undefined;
    const className = tokenName(this.type ?? Object);
    const hasOwnClass = className !== 'Object' && className !== tokenName(class {});
    this.name = hasOwnClass ? className : (nameForUser(wrapper)?.name ?? className);
    this.module = host.metatype.name;
    this.isController = host.controllers.has(wrapper.token);
  }

  /** Whether the source of its class names a method with this key, and so may have made a call whose origin is unknown. */
  mentions({ key }: WatchedMethod): boolean {
    for (let type: unknown = this.type; typeof type === 'function'; type = prototypeOf(type)) {
      const afterKey = sourceOf(type).split(`.${key}`).slice(1);
      if (afterKey.some((rest) => !/^[\w$]/.test(rest))) return true;
    }
    return false;
  }

  /** Whether the method may be a package's: a factory has made the instance, or its class only inherits the method. */
  mayBeOfPackage({ key }: WatchedMethod): boolean {
    return !!this.wrapper.inject || !Object.hasOwn((this.type?.prototype ?? {}) as object, key);
  }

  methodFor(key: string, original: Handler): WatchedMethod {
    let method = this.methods.get(key);
    if (!method) {
      const isHook = HOOKS.includes(key as Hook);
      let waitSigns: WaitSigns | undefined;
      method = {
        provider: this,
        key,
        name: `${this.name}#${key}`,
        isAsync: types.isAsyncFunction(original),
        get waitSigns(): WaitSigns {
          return (waitSigns ??= readWaitSigns(key, sourceOf(original)));
        },
        isHook,
        isLifecycle: isHook || key === 'start' || key === 'stop',
      };
      this.methods.set(key, method);
    }
    return method;
  }
}

function sourceOf(code: object): string {
  return Function.prototype.toString.call(code);
}
