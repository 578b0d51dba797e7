// A client is waiting for a player that it has started. This file is imported first, so that the
// audio thread boots while the main thread loads.
import { prepareEngine } from '@wavepipe/player/start';

if (process.env.WAVEPIPE_AUTO_STARTED === '1') prepareEngine();
