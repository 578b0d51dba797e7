import { cpSync, symlinkSync } from 'node:fs';
import { ROOT } from './processes.js';

/** The command of a copy of the player, in which one of the programs in dist/ is another. */
export function alteredPlayer(room, name, program) {
  cpSync(`${ROOT}/dist`, room.path('dist'), { recursive: true });
  symlinkSync(`${ROOT}/node_modules`, room.path('node_modules'));
  room.write('package.json', '{ "type": "module" }');
  room.write(`dist/${name}`, program);
  return [process.execPath, room.path('dist/wavepiped.js')];
}
