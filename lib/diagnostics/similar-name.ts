/**
 * Whether at most `edits` insertions, deletions, changes or swaps of neighbours turn `a` into `b`.
 * The limit is small, so trying each kind of edit takes linear time, and no table is needed.
 */
function isWithinEdits(a: string, b: string, edits: number): boolean {
  if (Math.abs(a.length - b.length) > edits) return false;
  if (a === b) return true;
  if (edits === 0) return false;
  let same = 0;
  while (a[same] === b[same]) same++;
  const isRestWithin = (skipInA: number, skipInB: number): boolean =>
    isWithinEdits(a.slice(same + skipInA), b.slice(same + skipInB), edits - 1);
  const isSwap = a[same] === b[same + 1] && a[same + 1] === b[same];
  return (
    isRestWithin(1, 1) || isRestWithin(1, 0) || isRestWithin(0, 1) || (isSwap && isRestWithin(2, 2))
  );
}

/** Allows one typo in four characters and two at most, not counting case and separators. */
export function findSimilarName(name: string, others: Iterable<string>): string | undefined {
  const simplify = (text: string): string => text.toLowerCase().replace(/[\s._:-]/g, '');
  const wanted = simplify(name);
  return [...others].find((other) => {
    const candidate = simplify(other);
    const allowed = Math.min(2, Math.floor(Math.max(wanted.length, candidate.length) / 4));
    return isWithinEdits(wanted, candidate, allowed);
  });
}

/** Numbered names, such as step1 and step2, differ on purpose. */
export function isTypo(name: string, meant: string): boolean {
  const unnumbered = (text: string): string => text.replace(/\d/g, '');
  return unnumbered(name) !== unnumbered(meant) && findSimilarName(name, [meant]) !== undefined;
}

export function hasTypo(names: readonly string[]): boolean {
  return names.some((name, index) => names.slice(0, index).some((other) => isTypo(name, other)));
}
