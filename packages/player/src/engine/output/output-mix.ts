import type { Workspace } from '@wavepipe/pcm';
import type { MixClock, ReadTime } from '../mix/mix-clock.js';
import type { Mixer } from '../mix/mixer.js';
import type { UnheardMix } from './unheard-mix.js';

/** The parts of an output that outlive its devices. Each open device's feeder and queue work on them. */
export interface OutputMix {
  readonly workspace: Workspace;
  readonly clock: MixClock;
  readonly readTime: ReadTime;
  readonly mixer: Mixer;
  readonly unheard: UnheardMix;
}
