import { chmodSync, cpSync } from 'node:fs';
import { ROOT } from './processes.js';

export const NOBODY = { uid: 65534, gid: 65534 };

/**
 * Opens a room to a second user, with copies of Node and the package that this user can read. Gives
 * the function that starts Node as that user.
 */
export function admitNobody(room) {
  chmodSync(room.dir, 0o755);
  cpSync(process.execPath, room.path('node'));
  for (const path of ['dist', 'package.json'])
    cpSync(`${ROOT}/${path}`, room.path(path), { recursive: true });
  return (args, env) => room.start([room.path('node'), ...args], { ...NOBODY, cwd: room.dir, env });
}
