// POSIX fnmatch with no flags, on code points. Patterns come from peers, so compiling is linear and matching
// takes at most pattern length times text length steps.

/** `'*'`, or a test of one character. */
type Step = '*' | ((char: string) => boolean);

const CLASSES = new Map([
  ['alnum', /[0-9A-Za-z]/],
  ['alpha', /[A-Za-z]/],
  ['blank', /[ \t]/],
  ['cntrl', /\p{Cc}/u],
  ['digit', /[0-9]/],
  ['graph', /[!-~]/],
  ['lower', /[a-z]/],
  ['print', /[ -~]/],
  ['punct', /[!-/:-@[-`{-~]/],
  ['space', /[ \t-\r]/],
  ['upper', /[A-Z]/],
  ['xdigit', /[0-9A-Fa-f]/],
]);

/** The bracket expression that starts after a `[`, or nothing when it is never closed. */
function readBracket(chars: readonly string[], start: number): { step: Step; end: number } | undefined {
  const negated = chars[start] === '!' || chars[start] === '^';
  const first = negated ? start + 1 : start;
  const tests: ((char: string) => boolean)[] = [];
  let at = first;
  const readCode = (): number => {
    if (chars[at] === '\\' && at + 1 < chars.length) at++;
    return chars[at++].codePointAt(0)!;
  };
  while (at < chars.length) {
    if (chars[at] === ']' && at > first) {
      return { step: (char) => tests.some((test) => test(char)) !== negated, end: at + 1 };
    }
    const name = chars[at] === '[' ? /^\[:(\w+):\]/.exec(chars.slice(at, at + 10).join('')) : null;
    const members = name && CLASSES.get(name[1]);
    if (members) {
      tests.push((char) => members.test(char));
      at += name[0].length;
      continue;
    }
    const low = readCode();
    let high = low;
    if (chars[at] === '-' && at + 1 < chars.length && chars[at + 1] !== ']') {
      at++;
      high = readCode();
    }
    tests.push((char) => char.codePointAt(0)! >= low && char.codePointAt(0)! <= high);
  }
  return undefined;
}

function parse(pattern: string): Step[] {
  const chars = [...pattern];
  const steps: Step[] = [];
  let unclosed = false;
  for (let at = 0; at < chars.length;) {
    const char = chars[at++];
    const bracket: ReturnType<typeof readBracket> =
      char === '[' && !unclosed ? readBracket(chars, at) : undefined;
    if (bracket) {
      steps.push(bracket.step);
      at = bracket.end;
    } else if (char === '*') {
      if (steps.at(-1) !== '*') steps.push('*');
    } else if (char === '?') {
      steps.push(() => true);
    } else {
      unclosed ||= char === '[';
      const literal = char === '\\' && at < chars.length ? chars[at++] : char;
      steps.push((other) => other === literal);
    }
  }
  return steps;
}

/** A test for `*`, `?`, `[set]` and `\` patterns. A `[` that is never closed stands for itself. */
export function compileGlob(pattern: string): (text: string) => boolean {
  if (!/[*?[\\]/.test(pattern)) return (text) => text === pattern;
  const steps = parse(pattern);
  return (text) => {
    const chars = [...text];
    // Only the latest star is ever retried: whatever an earlier one could take, it can take too.
    let afterStar = -1;
    let starEnd = 0;
    let next = 0;
    for (let at = 0; at < chars.length;) {
      const step = steps.at(next++);
      if (step === '*') [afterStar, starEnd] = [next, at];
      else if (step?.(chars[at])) at++;
      else if (afterStar < 0) return false;
      else [next, at] = [afterStar, ++starEnd];
    }
    return next + (steps[next] === '*' ? 1 : 0) === steps.length;
  };
}
