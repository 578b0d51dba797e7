import {
  closeSync,
  constants,
  fstatSync,
  ftruncateSync,
  lstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  type Stats,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';

/** Each program has this many files, so that several installations can share a folder of bounded size. */
const SLOTS = 8;
const CHECKSUM_BYTES = 4;
const { O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = constants;

const isPrivate = ({ uid, mode }: Stats) => uid === process.geteuid?.() && (mode & 0o077) === 0;

/**
 * The file that holds V8's compiled code for one program. V8 runs that code without checking it, so
 * the file is used only if no other user can have written it, and if its checksum is right. The
 * checksum also covers the program's source and this Node, so a stale file fails as a damaged one does.
 */
export class CacheFile {
  readonly #path: string;
  readonly #seed: number;

  private constructor(program: string, source: Buffer) {
    const { execPath, version, versions, arch } = process;
    this.#seed = crc32(source, crc32([program, execPath, version, versions.v8, arch].join('\0')));
    // This is not the socket's folder, which users may share with a container.
    const folder = join(tmpdir(), `wavepipe-cache-${process.geteuid?.()}`);
    this.#path = join(folder, `${basename(program, '.code.js')}-${this.#seed % SLOTS}`);
  }

  /** Gives undefined where there is no cache. On Windows, Node cannot tell who may write a file. */
  static for(program: string, source: Buffer): CacheFile | undefined {
    const { env, platform, versions } = process;
    if (env.NODE_DISABLE_COMPILE_CACHE || platform === 'win32' || versions.bun || versions.deno)
      return undefined;
    // Node has `crc32` from version 20.15 on.
    return typeof crc32 === 'function' ? new CacheFile(program, source) : undefined;
  }

  /** Gives undefined unless there is a file that is safe to use. */
  read(): Buffer | undefined {
    return this.#withFile(O_RDONLY, (fd) => {
      const bytes = readFileSync(fd);
      const code = bytes.subarray(CHECKSUM_BYTES);
      return bytes.readUInt32LE(0) === crc32(code, this.#seed) ? code : undefined;
    });
  }

  /** A write that is cut short, or that overlaps another, leaves a file with a wrong checksum. */
  write(getCode: () => Buffer): void {
    this.#withFile(O_WRONLY | O_CREAT, (fd) => {
      const bytes = Buffer.concat([Buffer.alloc(CHECKSUM_BYTES), getCode()]);
      bytes.writeUInt32LE(crc32(bytes.subarray(CHECKSUM_BYTES), this.#seed));
      ftruncateSync(fd);
      writeFileSync(fd, bytes);
    });
  }

  #withFile<T>(flags: number, use: (fd: number) => T): T | undefined {
    const folder = dirname(this.#path);
    try {
      if (flags & O_CREAT && !lstatSync(folder, { throwIfNoEntry: false }))
        mkdirSync(folder, 0o700);
      const folderStats = lstatSync(folder);
      if (!folderStats.isDirectory() || !isPrivate(folderStats)) return undefined;
      const fd = openSync(this.#path, flags | O_NOFOLLOW | O_NONBLOCK, 0o600);
      try {
        // The open file is checked too, since the folder may have been swapped after its check.
        const stats = fstatSync(fd);
        return stats.isFile() && isPrivate(stats) ? use(fd) : undefined;
      } finally {
        closeSync(fd);
      }
    } catch {
      // The program works without the cache, so no failure here is an error.
      return undefined;
    }
  }
}
