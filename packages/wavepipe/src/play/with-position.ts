import { messageOf, type Position, printable, WavepipeError } from '@wavepipe/core';

/** The errors whose `position` was set here. Some libraries' errors have a `position` of their own. */
const marked = new WeakSet<object>();

/** Adds the position to an error. The error stays the same object if it can, as callers compare it. */
export function withPosition(error: unknown, position: Position): unknown {
  if (typeof error === 'object' && error !== null) {
    const isFree = error instanceof WavepipeError || marked.has(error) || !('position' in error);
    if (isFree && Reflect.set(error, 'position', position)) {
      marked.add(error);
      return error;
    }
  }
  const message = `The source failed: ${printable(messageOf(error))}`;
  return new WavepipeError('FILE_ERROR', message, { cause: error, position });
}
