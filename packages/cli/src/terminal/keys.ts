import { readFileSync } from 'node:fs';

const CTRL_C = '\x03';

/** A background job that touches the terminal is suspended. Only Linux is asked; others are trusted. */
export function isInForeground(): boolean {
  if (process.platform !== 'linux') return true;
  const fields = readFileSync('/proc/self/stat', 'latin1').split(') ').at(-1)!.split(' ');
  const [group, foregroundGroup] = [fields[2], fields[5]];
  return foregroundGroup === '-1' || group === foregroundGroup;
}

/** Calls back for each key typed on stdin, and turns Ctrl-C into its signal. Returns the undoing. */
export function readKeys(onKey: (key: string) => void): () => void {
  const { stdin } = process;
  stdin.setRawMode(true).setEncoding('utf8');
  stdin.on('data', (keys: string) => {
    for (const key of keys) {
      if (key === CTRL_C) process.emit('SIGINT', 'SIGINT');
      else onKey(key);
    }
  });
  return () => void stdin.setRawMode(false).pause();
}
