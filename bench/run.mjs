// `npm run bench [-- MEASURE... --sides=PATTERN --setups=PATTERN]`: prints the tables of docs/performance.md.
// A run with `times` and `cost` also draws that page's chart.
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { agent } from './measures/agent.mjs';
import { convert } from './measures/convert.mjs';
import { decoding } from './measures/decoding.mjs';
import { devices } from './measures/devices.mjs';
import { echo } from './measures/echo.mjs';
import { gaps } from './measures/gaps.mjs';
import { launch } from './measures/launch.mjs';
import { cost, times } from './measures/playback.mjs';
import { realEcho } from './measures/real-echo.mjs';
import { recording } from './measures/recording.mjs';
import { streams } from './measures/streams.mjs';
import { transport } from './measures/transport.mjs';
import { chart } from './support/chart.mjs';
import { printTable } from './support/figures.mjs';
import { installPeers } from './support/peers.mjs';
import { COMPARED, SIDES } from './support/sides.mjs';
import { inProject } from './support/stage.mjs';

const MEASURES = {
  devices,
  times,
  cost,
  gaps,
  recording,
  echo,
  realEcho,
  agent,
  streams,
  convert,
  decoding,
  transport,
  launch,
};
const { values, positionals } = parseArgs({
  options: { sides: { type: 'string' }, setups: { type: 'string' } },
  allowPositionals: true,
});
const chosen = positionals.length > 0 ? positionals : Object.keys(MEASURES);
if (!chosen.every((name) => name in MEASURES)) {
  console.error(`The measures are ${Object.keys(MEASURES).join(', ')}.`);
  process.exit(2);
}
const sides = Object.keys(SIDES).filter((name) => name === 'wavepipe' || name.match(values.sides));
const setups = COMPARED.filter((setup) => setup.match(values.setups));

if (chosen.some((name) => /times|cost|gaps|recording|echo|launch/.test(name))) installPeers();
console.log(`Node ${process.versions.node} on ${cpus().length} cores of ${cpus()[0].model}`);
const results = [];
for (const name of chosen) results.push(await MEASURES[name](sides, setups, values.setups));
printTable(
  'Targets',
  ['Measure', 'wavepipe', 'Target', 'Result'],
  results.flatMap((result) => result.targets),
);
if (chosen.includes('times') && chosen.includes('cost') && !values.sides && !values.setups)
  writeFileSync(
    inProject('docs/performance.svg'),
    chart(results.flatMap((result) => result.panels ?? [])),
  );
