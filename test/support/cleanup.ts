const cleanups: (() => unknown)[] = [];

/** Runs after the current test, last added first. */
export function onCleanup(cleanup: () => unknown) {
  cleanups.push(cleanup);
}

export async function runCleanups() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}
