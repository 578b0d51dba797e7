import { UsageError } from '@wavepipe/cli';
import { type AudioSource, urlLabel } from '@wavepipe/codecs';
import { quote } from '@wavepipe/core';

/** The source that a command-line argument names, and the label for it in messages. */
export function namedSource(word: string): readonly [source: AudioSource, label: string] {
  if (word === '-') return [process.stdin, 'stdin'];
  if (!/^https?:\/\//i.test(word)) return [word, word];
  if (!URL.canParse(word)) throw new UsageError(`${quote(word)} is not a valid URL.`);
  const url = new URL(word);
  return [url, urlLabel(url)];
}
