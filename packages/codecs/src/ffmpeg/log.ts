import { printable } from '@wavepipe/core';

/** A line such as "[aac @ 0x1f] [error] text". Newer versions put several components before the level. */
const LINE = /^((?:\[[^\]]* @ [^\]]*\] )*)\[(\w+)\] (.*)/;

/** These decoders have no checks. They can only reject a last packet that is just a padding byte. */
const UNCHECKED_CODEC = /^(gsm|pcm_([suf]\d|alaw|mulaw))/;

/** This bounds the memory that the errors take. */
const MAX_PROBE_ERRORS = 32;

/**
 * Collects facts from the log of one ffmpeg run. The wording of errors changes between versions, so
 * an error is judged by the component that logged it and by when it did so, never by its text.
 */
export class FfmpegLog {
  /** The name of the demuxer that opened the input. */
  demuxer: string | undefined;
  audioStreamCount = 0;
  /** Whether ffmpeg reported low confidence in the format that it detected. */
  isGuessing = false;
  /** The length that the file states, to a hundredth of a second. */
  statedMs: number | undefined;
  /** Whether ffmpeg has finished probing and describing the input. */
  hasDescribedInput = false;

  #isEstimating = false;
  /** The first error of each component while ffmpeg probed the input. */
  readonly #probeErrors = new Map<string, string>();
  #decodeError: string | undefined;
  /** The names of the audio codec and its decoder. */
  #decoderNames: string[] = [];
  #wasLastErrorDamage = true;

  get hasNoAudioTrack(): boolean {
    return this.demuxer !== undefined && this.audioStreamCount === 0;
  }

  /** The first error that shows damage to the audio or its container. */
  get damage(): string | undefined {
    // Probing decodes video too. The audio that it decodes is decoded again, and any error repeats.
    for (const [component, text] of this.#probeErrors) if (this.#isDemuxer(component)) return text;
    return this.#decodeError;
  }

  /** The error that best explains a run that gave no audio. */
  get failure(): string | undefined {
    return this.damage ?? [...this.#probeErrors.values()][0];
  }

  addLine(line: string): void {
    const [, components = '', level, text = ''] = LINE.exec(line) ?? [];
    if (level === 'error' || level === 'fatal')
      this.#addError(components.slice(1).split(' @ ')[0]!, printable(text.trim()));
    else if (!this.hasDescribedInput) this.#addDescription(text);
    else if (this.#decoderNames.length === 0)
      this.#decoderNames = /-> #0:0 \((\S+) \((\S+)\)/.exec(text)?.slice(1) ?? [];
  }

  #isDemuxer(component: string): boolean {
    return component === this.demuxer || component.startsWith('in#');
  }

  #isCheckingDecoder(component: string): boolean {
    const isDecoder = this.#decoderNames.includes(component) || component.startsWith('aist#');
    return isDecoder && !UNCHECKED_CODEC.test(this.#decoderNames[0] ?? '');
  }

  #addError(component: string, text: string): void {
    if (this.hasDescribedInput) {
      // An error that names no component only restates the one before it, if there was one.
      if (component)
        this.#wasLastErrorDamage = this.#isDemuxer(component) || this.#isCheckingDecoder(component);
      if (this.#wasLastErrorDamage) this.#decodeError ??= text;
      return;
    }
    // The cache protocol logs an error whenever a demuxer tries to seek to the end of a pipe.
    if (component !== 'cache' && this.#probeErrors.size < MAX_PROBE_ERRORS)
      this.#probeErrors.set(component, this.#probeErrors.get(component) ?? text);
  }

  #addDescription(text: string): void {
    this.isGuessing ||= text.includes('low score');
    this.#isEstimating ||= text.startsWith('Estimating duration');
    this.demuxer ??= /^Input #0, ([\w,]+), /.exec(text)?.[1];
    if (/^ +Stream #0:\d+\S*: Audio: /.test(text)) this.audioStreamCount++;
    const time = /^ {2}Duration: (\d+):(\d+):([\d.]+)/.exec(text)?.slice(1).map(Number);
    if (time && !this.#isEstimating)
      this.statedMs = Math.round(time.reduce((sum, part) => sum * 60 + part) * 1000) || undefined;
    this.hasDescribedInput = /^(Stream mapping:|Output #0)/.test(text);
  }
}
