import { ignore } from '../common/promises.js';
import type { Recording } from '../reports/recording.js';
import { injectorPrototype } from './injector.js';
import { containerOf, type NestModule } from './nest-internals.js';
import { nameForUser } from './own-modules.js';
import { patch } from './patches.js';

/** Tells whether an app records. It is asked once, with the app's modules, when its first provider is built. */
type FindRecording = (modules: readonly NestModule[]) => RecordedApp | undefined;

export interface RecordedApp {
  readonly recording: Recording;
  /** Called as soon as a provider has thrown, since Nest may end the process right after. */
  readonly onFailure?: () => void;
}

const apps = new WeakMap<object, RecordedApp | undefined>();
let isPatched = false;

export function recordedAppOf(module: NestModule): RecordedApp | undefined {
  return apps.get(containerOf(module));
}

export function setRecordedApp(module: NestModule, app: RecordedApp | undefined): void {
  apps.set(containerOf(module), app);
}

/** An app's factories run before any provider of ours, so this works on the prototype. */
export function recordConstructions(find: FindRecording): void {
  if (isPatched) return;
  isPatched = true;
  patch(injectorPrototype(), 'instantiateClass', (instantiate, args) => {
    const [, , wrapper] = args;
    const container =
      wrapper.host && (containerOf(wrapper.host) as { getModules(): Map<string, NestModule> });
    if (container && !apps.has(container)) {
      apps.set(container, find([...container.getModules().values()]));
    }
    const app = container && apps.get(container);
    const about = app?.recording.isOn && !wrapper.isAlias ? nameForUser(wrapper) : undefined;
    if (!app || !about || !wrapper.isDependencyTreeStatic()) return instantiate(...args);

    const { recording, onFailure } = app;
    const { name, module } = about;
    const span = { name, module, kind: 'construction', subject: wrapper } as const;
    const { metatype: factory, inject } = wrapper;
    // Nest awaits every factory, so only its own result tells whether it is still at work.
    if (inject) {
      wrapper.metatype = (...given: unknown[]): unknown => {
        wrapper.metatype = factory;
        return recording.measure(
          span,
          () => Reflect.apply(factory as () => unknown, wrapper, given) as unknown,
        );
      };
    }
    const built = inject
      ? instantiate(...args)
      : recording.measure(span, () => instantiate(...args), ignore);
    if (inject) wrapper.metatype = factory;
    if (onFailure) built.catch(onFailure);
    return built;
  });
}
