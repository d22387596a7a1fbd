import { ignore } from '../common/promises.js';
import type { Recording } from '../reports/recording.js';
import { aroundInstantiation, modulesBeside } from './first-provider.js';
import { containerOf, type NestModule } from './nest-internals.js';
import { nameForUser } from './own-modules.js';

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

export function recordConstructions(find: FindRecording): void {
  if (isPatched) return;
  isPatched = true;
  aroundInstantiation((wrapper, instantiate) => {
    const host = wrapper.host as NestModule;
    if (!apps.has(containerOf(host))) setRecordedApp(host, find(modulesBeside(host)));
    const app = recordedAppOf(host);
    const about = app?.recording.isOn && !wrapper.isAlias ? nameForUser(wrapper) : undefined;
    if (!app || !about || !wrapper.isDependencyTreeStatic()) return instantiate();

    const { recording, onFailure } = app;
    const { name, module } = about;
    const span = { name, module, kind: 'construction', wrapper } as const;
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
    const built = inject ? instantiate() : recording.measure(span, instantiate, ignore);
    if (inject) wrapper.metatype = factory;
    if (onFailure) built.catch(onFailure);
    return built;
  });
}
