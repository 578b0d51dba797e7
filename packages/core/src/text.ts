// Control characters, line separators, and the marks that reorder text on screen.
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Makes text from outside safe for a terminal or a log, by spelling out its control characters. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** A short, safe rendering of any value, for a message. */
export function quote(value: unknown, maxLength = 200): string {
  if (typeof value === 'string') {
    return `"${printable(value.slice(0, maxLength))}${value.length > maxLength ? '…' : ''}"`;
  }
  if (typeof value === 'function') return 'a function';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** Edits needed to turn one word into the other; swapping two neighbours counts as one. */
export function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replaced = swapped ? rows[i - 2]![j - 2]! : above[j - 1]!;
      row[j] = Math.min(above[j]! + 1, row[j - 1]! + 1, replaced + (a[i - 1] === b[j - 1] ? 0 : 1));
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

/** ` Did you mean X?` when one of `choices` is near `word`, and otherwise nothing. */
export function suggestion(word: string, choices: readonly string[]): string {
  const typed = word.slice(0, 40).toLowerCase();
  let best = '';
  let bestDistance = 3;
  for (const choice of choices) {
    const known = choice.toLowerCase();
    // A prefix of a choice counts as a better match than two edits.
    const distance = Math.min(
      editDistance(typed, known),
      typed.length > 2 && known.startsWith(typed) ? 1.5 : 3,
    );
    if (distance < bestDistance) [best, bestDistance] = [choice, distance];
  }
  return best && ` Did you mean ${best}?`;
}
