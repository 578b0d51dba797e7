/** The player has handed the header back. */
export const WHDR_DONE = 1;
/** The header can be written. */
export const WHDR_PREPARED = 2;
/** The header is the first of a loop. */
export const WHDR_BEGINLOOP = 4;
/** The header is the last of a loop. */
export const WHDR_ENDLOOP = 8;
/** The header belongs to the player. */
export const WHDR_INQUEUE = 16;
