import { readFileSync } from 'node:fs';

const CTRL_C = '\x03';
const ESCAPE = '\x1b';

/** One character, or the sequence that a terminal sends for a special key. */
const KEY = new RegExp(`${ESCAPE}(?:\\[[\\d;]*|O)([A-Z~])|.`, 'gsu');
const ARROWS: Readonly<Record<string, string>> = { A: 'up', B: 'down', C: 'right', D: 'left' };

/**
 * Whether this process may use the terminal, which would suspend a background job. Only Linux is
 * checked, and other systems are assumed to be in the foreground.
 */
export function isInForeground(): boolean {
  if (process.platform !== 'linux') return true;
  const fields = readFileSync('/proc/self/stat', 'latin1').split(') ').at(-1)!.split(' ');
  const [group, foregroundGroup] = [fields[2], fields[5]];
  return foregroundGroup === '-1' || group === foregroundGroup;
}

/**
 * Calls back for each key typed on stdin, with its character or an arrow's direction. Ctrl-C raises
 * SIGINT. Returns a function that restores the terminal.
 */
export function readKeys(onKey: (key: string) => void): () => void {
  const { stdin } = process;
  stdin.setRawMode(true).setEncoding('utf8');
  stdin.on('data', (keys: string) => {
    for (const [key, final = ''] of keys.matchAll(KEY)) {
      if (key === CTRL_C) process.emit('SIGINT', 'SIGINT');
      else onKey(ARROWS[final] ?? key);
    }
  });
  return () => void stdin.setRawMode(false).pause();
}
