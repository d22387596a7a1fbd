/** The number of insertions, deletions, changes and swaps of neighbours between two names. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, column) => column)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const change = rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const swap = isSwap ? rows[i - 2][j - 2] + 1 : Infinity;
      row[j] = Math.min(rows[i - 1][j] + 1, row[j - 1] + 1, change, swap);
    }
    rows.push(row);
  }
  return rows[a.length][b.length];
}

/** Allows one typo in four characters and two at most, not counting case and separators. */
export function findSimilarName(name: string, others: Iterable<string>): string | undefined {
  const simplify = (text: string): string => text.toLowerCase().replace(/[\s._:-]/g, '');
  const wanted = simplify(name);
  return [...others].find((other) => {
    const candidate = simplify(other);
    const allowed = Math.min(2, Math.floor(Math.max(wanted.length, candidate.length) / 4));
    return editDistance(wanted, candidate) <= allowed;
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
