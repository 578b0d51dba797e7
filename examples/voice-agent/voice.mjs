import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/**
 * A WAV of the text, with no pause at its end.
 * @param {string} text
 */
export async function synthesise(text) {
  const options = { encoding: /** @type {const} */ ('buffer'), maxBuffer: Infinity };
  return (await promisify(execFile)('espeak-ng', ['--stdout', '-z', '--', text], options)).stdout;
}

/**
 * The words that were over by `ms`. A speech service tells when each ends; espeak-ng has to be asked
 * how long each beginning of the sentence takes.
 * @param {string} sentence
 * @param {number} ms
 */
export async function wordsWithin(sentence, ms) {
  let heard = '';
  for (const word of sentence.split(' ')) {
    const longer = `${heard} ${word}`.trim();
    const wav = await synthesise(longer);
    const bytesPerSecond = wav.readUInt32LE(28);
    if ((1000 * wav.length) / bytesPerSecond > ms) break;
    heard = longer;
  }
  return heard;
}
