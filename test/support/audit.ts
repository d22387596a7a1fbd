import type { Provider } from '@nestjs/common';
import { type AppSpec, boot, type TestApp } from './apps.js';

export function bootAudited(spec: AppSpec | Provider[]) {
  const { options, ...rest }: AppSpec = Array.isArray(spec) ? { providers: spec } : spec;
  return boot({ ...rest, options: { audit: true, ...options } });
}

/** Each finding as one line, such as `late Log#write x2 at Db by Routes#create`. */
export const findingsOf = ({ processor }: Pick<TestApp, 'processor'>) =>
  processor
    .audit()
    .findings.map(({ kind, name, count, component, startedBy }) =>
      [kind, name, `x${count}`, component && `at ${component}`, startedBy && `by ${startedBy}`]
        .filter(Boolean)
        .join(' '),
    );

export async function findingsAtClose(app: TestApp) {
  await app.close();
  return findingsOf(app);
}
