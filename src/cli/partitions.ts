// Partition names as the command needs them: to pick endpoints, and to join those of a peer.

const TOKEN = /\[[!^]?[^\]]+\]|[^]/gu;
const hasWildcard = (name: string): boolean => /[*?]/.test(name);

function tokenFits(token: string, char: string): boolean {
  if (!token.startsWith('[') || token.length === 1) return token === '?' || token === char;
  const negated = /^\[[!^]/.test(token);
  const ranges = [...token.slice(negated ? 2 : 1, -1).matchAll(/([^])(?:-([^]))?/gu)];
  return negated !== ranges.some(([, from, to = from]) => char >= from && char <= to);
}

/** Tracks every position at once, since backtracking would let a peer's pattern take for ever. */
function fits(pattern: string, name: string): boolean {
  const chars = [...name];
  let reached = [true, ...chars.map(() => false)];
  for (const token of pattern.match(TOKEN) ?? []) {
    const first = reached.indexOf(true);
    if (first < 0) return false;
    reached =
      token === '*'
        ? reached.map((_, at) => at >= first)
        : [false, ...chars.map((char, at) => reached[at] && tokenFits(token, char))];
  }
  return reached[chars.length];
}

const orDefault = (names: readonly string[]): readonly string[] => (names.length > 0 ? names : ['']);

export function sharePartition(ours: readonly string[], theirs: readonly string[]): boolean {
  const covers = (pattern: string, name: string): boolean =>
    !hasWildcard(name) && (pattern === name || fits(pattern, name));
  return orDefault(ours).some((a) => orDefault(theirs).some((b) => covers(a, b) || covers(b, a)));
}

/** A plain name that matches a peer's partitions. Two patterns never match, so its own would not do. */
export function nameWithin(partition: readonly string[]): string {
  const names = orDefault(partition);
  const example = (token: string): string =>
    token === '*'
      ? ''
      : ([...`x0_${token}`].find((char) => !hasWildcard(char) && tokenFits(token, char)) ?? token);
  return names.find((name) => !hasWildcard(name)) ?? names[0].replace(TOKEN, example);
}
