import { rolldown } from 'rolldown';

const PACKAGE = /^@?[a-z][\w.-]*(\/|$)/;

/** Unlike the option `external`, a plug-in that stands last lets the other plug-ins go first. */
const keepPackagesExternal = {
  name: 'keep-packages-external',
  resolveId: (id) => (PACKAGE.test(id) ? { id, external: true } : null),
};

/** Bundles only our own files, and returns the chunks. Any warning fails the build. */
export async function bundle(input, plugins, outputOptions) {
  const build = await rolldown({
    input,
    plugins: [...plugins, keepPackagesExternal],
    platform: 'node',
    tsconfig: false,
    makeAbsoluteExternalsRelative: false,
    // This warning depends on how busy the machine is.
    checks: { pluginTimings: false },
    onLog: (level, log, report) => report(level === 'warn' ? 'error' : level, log),
  });
  const { output } = await build.write({
    minifyInternalExports: false,
    comments: { jsdoc: false },
    ...outputOptions,
  });
  await build.close();
  return output;
}

/** A plug-in for a module that has no file. `replaces` gets the arguments of the hook `resolveId`. */
export function virtualModule(name, code, replaces) {
  const id = `\0${name}`;
  return {
    name,
    async resolveId(...args) {
      return (await replaces.apply(this, args)) ? id : null;
    },
    load: (loadedId) => (loadedId === id ? code : null),
  };
}
