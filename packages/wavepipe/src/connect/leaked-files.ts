import type { IOType } from 'node:child_process';
import { closeSync, openSync, readdirSync, readFileSync } from 'node:fs';

const O_CLOEXEC = 0o2000000;

/** The descriptors that a child would inherit on Linux. On macOS, Node's spawn closes them all. */
function inheritedDescriptors(): number[] {
  const isInherited = (fd: number) => {
    try {
      // Node reads UTF-8 in one native call, which is three times as quick as other encodings.
      const flags = /^flags:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8'));
      return flags !== null && (Number.parseInt(flags[1]!, 8) & O_CLOEXEC) === 0;
    } catch {
      // The descriptor has been closed since it was listed, as that of the listing itself always is.
      return false;
    }
  };
  try {
    return process.platform === 'linux'
      ? readdirSync('/proc/self/fd').map(Number).filter(isInherited)
      : [];
  } catch {
    // A sandbox may hide /proc.
    return [];
  }
}

/**
 * Calls `spawn` with a `stdio` list that puts /dev/null in place of every descriptor which the child
 * would otherwise inherit. A shell script's `flock` on descriptor 200 is such a one: the player
 * would hold that lock long after the script had ended.
 */
export function withoutLeakedFiles<T>(
  standard: readonly IOType[],
  spawn: (stdio: (IOType | number)[]) => T,
): T {
  const leaked = inheritedDescriptors().filter((fd) => fd >= standard.length);
  const standIns = new Map<number, number>();
  try {
    // Deno cannot pass one descriptor to a child twice, so each gets its own /dev/null.
    for (const fd of leaked) standIns.set(fd, openSync('/dev/null', 'r'));
    const length = Math.max(standard.length - 1, ...leaked) + 1;
    return spawn(Array.from({ length }, (_, fd) => standard[fd] ?? standIns.get(fd) ?? 'ignore'));
  } finally {
    for (const fd of standIns.values()) closeSync(fd);
  }
}
