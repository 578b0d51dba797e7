import { readFileSync } from 'node:fs';
import { ROOT } from './processes.js';

/** The block of code in a page that has these words in it. */
export function recipeIn(page, words) {
  const blocks = readFileSync(`${ROOT}/${page}`, 'utf8').matchAll(/^```\w+\n([^]*?)^```/gm);
  const found = [...blocks].find(([, code]) => code.includes(words));
  if (!found) throw new Error(`${page} has no recipe with ${words}.`);
  return found[1];
}
