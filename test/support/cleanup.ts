const cleanups: (() => unknown)[] = [];

/** Runs after the current test, last added first. */
export function onCleanup(cleanup: () => unknown) {
  cleanups.push(cleanup);
}

export async function runCleanups() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

/** For an app that was closed by hand, and whose hooks would hang or throw again. */
export function dropCleanups() {
  cleanups.length = 0;
}
