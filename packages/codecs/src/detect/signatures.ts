// The bytes with which each kind of file starts. `?` stands for any byte.
import type { ByteReader } from '../reading/byte-reader.js';
import { startsWithAny } from '../reading/chunks.js';

const SIGNATURES = {
  WAV: ['RIFF????WAVE', 'RIFX????WAVE', 'RF64????WAVE', 'BW64????WAVE', 'riff.\x91\xcf\x11'],
  AIFF: ['FORM????AIFF', 'FORM????AIFC'],
  AU: ['.snd\0\0'],
  FLAC: ['fLaC?\0\0\x22'],
  Ogg: ['OggS\0\x02', 'OggS\0'],
  'MP4 (AAC, M4A or video)': ['\0\0\0?ftyp', '????ftyp', '????moov'],
  'WebM or Matroska': ['\x1aE\xdf\xa3?B\x86', '\x1aE\xdf\xa3\x01\0\0', '\x1aE\xdf\xa3'],
  CAF: ['caff\0\x01'],
  AVI: ['RIFF????AVI '],
  'Windows Media': ['0&\xb2u\x8ef'],
  'Flash video': ['FLV\x01?\0\0\0\x09'],
  AMR: ['#!AMR\n', '#!AMR-WB\n'],
  WavPack: ['wvpk'],
  "Monkey's Audio": ['MAC '],
  'True Audio': ['TTA1\x01\0'],
  TAK: ['tBaK'],
  Musepack: ['MPCK'],
  DSD: ['DSD \x1c\0\0\0', 'FRM8'],
  IFF: ['FORM????8SVX', 'FORM????MAUD'],
  VOC: ['Creative Voice'],
  'NIST SPHERE': ['NIST_1A'],
  SoX: ['.SoX??\0\0', 'XoS.\0\0'],
  AVR: ['2BIT????????\0\0\0', '2BIT????????\xff\xff\0', '2BIT'],
  IRCAM: ['d\xa3\x01\0\0???\x01\0\0\0', 'd\xa3\x01\0\0???\x02\0\0\0'],
  ADX: ['\x80\0??\x03\x12\x04\x01', '\x80\0??\x03\x12\x04\x02'],
  SMAF: ['MMMD????CNTI'],
  WTV: ['\xb7\xd8\0 7I\xda\x11'],
  AST: ['STRM????\0\x01\0\x10'],
  PARIS: [' paf\0\0\0\0', 'fap \0\0\0\0'],
  PVF: ['PVF1\n? '],
  Psion: ['ALawSoundFile'],
  TrueHD: ['????\xf8ro\xba', '????\xf8ro\xbb'],
  RealMedia: ['.RMF\0\0'],
  NUT: ['nut/multimedia'],
  MXF: ['\x06\x0e+4\x02\x05\x01\x01\x0d\x01\x02\x01\x01\x02'],
  'MPEG program stream': ['\0\0\x01\xbaD', '\0\0\x01\xba!'],
  DTS: ['\x7f\xfe\x80\x01'],
  // ffmpeg cannot read the formats below. They are listed so that the error can name the format.
  MIDI: ['MThd\0\0\0\x06'],
  MATLAB: ['MATLAB 5.0 MAT'],
  'Psion Record': ['7\0\0\x10m\0\0\x10'],
  SampleVision: ['SOUND SAMPLE DATA'],
  SoundTool: ['SOUND\x1a'],
  'Yamaha TX16W': ['LM8953\0'],
} as const;

export type SignedKind = keyof typeof SIGNATURES;

export const PCM_SIGNATURES = [...SIGNATURES.WAV, ...SIGNATURES.AIFF, ...SIGNATURES.AU];

/** The signatures that are long enough not to occur by chance, even in hours of PCM. */
export const LONG_SIGNATURES: readonly string[] = Object.values(SIGNATURES)
  .flat()
  .filter((signature) => signature.replaceAll('?', '').length >= 6);

/** Returns the kind of file whose signature comes next, without consuming any input. */
export async function signatureAt(input: ByteReader): Promise<SignedKind | undefined> {
  for (const [kind, signatures] of Object.entries(SIGNATURES))
    if (await startsWithAny(input, signatures)) return kind as SignedKind;
  return undefined;
}

/** These show that an input is not raw PCM, although they name no audio format. */
const OTHER_SIGNATURES = {
  'a RIFF header': ['RIFF', 'RIFX', 'RF64'],
  'an IFF header': ['FORM'],
  'a FLAC signature': ['fLaC'],
  'an Ogg signature': ['OggS'],
  'the signature of an image': ['\x89PNG', '\xff\xd8\xff\xe0', '\xff\xd8\xff\xe1', 'GIF8'],
  'the signature of an archive': ['PK\x03\x04', '\x1f\x8b\x08', 'Rar!', '7z\xbc\xaf'],
  'the signature of a PDF': ['%PDF'],
};

/** Describes the start of an input of unknown format, if it has a signature of some other kind. */
export async function otherSignatureAt(input: ByteReader): Promise<string | undefined> {
  for (const [description, signatures] of Object.entries(OTHER_SIGNATURES))
    if (await startsWithAny(input, signatures)) return description;
  return undefined;
}
