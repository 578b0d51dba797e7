import { UsageError } from '@wavepipe/cli';
import { type AudioSource, urlLabel } from '@wavepipe/codecs';
import { quote } from '@wavepipe/core';

/** What a word on the command line names, and what to call that in messages. */
export function namedSource(word: string): readonly [source: AudioSource, label: string] {
  if (word === '-') return [process.stdin, 'stdin'];
  if (!/^https?:\/\//i.test(word)) return [word, word];
  if (!URL.canParse(word)) throw new UsageError(`${quote(word)} is not a valid URL.`);
  const url = new URL(word);
  return [url, urlLabel(url)];
}
