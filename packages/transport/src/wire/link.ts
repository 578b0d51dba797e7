import { monotonicMs } from '@wavepipe/core';
import type { LocalSocket } from '../local/local-socket.js';

/**
 * A link keeps reading for this long after its last write. Closing a socket that has unread input
 * resets it, and the other end could lose the last message.
 */
const LINGER_MS = 1000;

/**
 * A connection that has been handled for this long yields to the event loop, so others get a turn.
 */
const TURN_MS = 2;

export interface LinkEvents {
  onData(bytes: Buffer): void;
  /** Everything written has been sent. */
  onDrain?(): void;
  onClose(): void;
}

/** The byte stream that the protocol runs on: a socket, or function calls within one process. */
export interface Link {
  readonly unsentBytes: number;
  /** Whether both ends are in one process. */
  readonly isDirect?: boolean;
  start(events: LinkEvents): void;
  /** The caller must not reuse `bytes` while `unsentBytes` is above 0. */
  write(bytes: Buffer): void;
  /** Sends what is pending, and closes. */
  end(): void;
  /** Whether the link keeps the process alive. */
  setHeld(held: boolean): void;
}

export function socketLink(socket: LocalSocket): Link {
  return {
    get unsentBytes() {
      return socket.bytesToWrite;
    },
    start({ onData, onDrain, onClose }) {
      let workedMs = 0;
      socket.on('data', (bytes: Buffer) => {
        const startMs = monotonicMs();
        onData(bytes);
        workedMs += monotonicMs() - startMs;
        if (workedMs < TURN_MS) return;
        workedMs = 0;
        socket.pause();
        setImmediate(() => socket.resume());
      });
      if (onDrain) socket.on('bytesWritten', () => socket.bytesToWrite === 0 && onDrain());
      // A close follows every error, and is all that the protocol needs to know.
      socket
        .on('error', () => {})
        .on('close', onClose)
        .resume();
    },
    write(bytes) {
      if (socket.state === 'connected' && !socket.error) socket.write(bytes);
    },
    end() {
      const timer = setTimeout(() => socket.abort(), LINGER_MS).unref();
      socket
        .on('error', () => {})
        .on('close', () => clearTimeout(timer))
        .end()
        .resume();
    },
    setHeld: (held) => void (held ? socket.ref() : socket.unref()),
  };
}

/**
 * A client's and a player's link, joined. What the client writes reaches the player in the same
 * call, so audio gets to the engine even if the event loop blocks right afterwards.
 */
export function directLinks(): { client: Link; player: Link } {
  let clientEvents: LinkEvents | undefined;
  let playerEvents: LinkEvents | undefined;
  let isOpen = true;
  let hold: NodeJS.Timeout | undefined;

  const setHeld = (held: boolean) => {
    clearInterval(hold);
    hold = held && isOpen ? setInterval(() => {}, 2 ** 30) : undefined;
  };
  const end = () => {
    if (!isOpen) return;
    isOpen = false;
    setHeld(false);
    queueMicrotask(() => {
      playerEvents?.onClose();
      clientEvents?.onClose();
    });
  };
  return {
    client: {
      isDirect: true,
      unsentBytes: 0,
      start: (events) => void (clientEvents = events),
      write: (bytes) => void (isOpen && playerEvents?.onData(bytes)),
      end,
      setHeld,
    },
    player: {
      unsentBytes: 0,
      start: (events) => void (playerEvents = events),
      write: (bytes) => void (isOpen && queueMicrotask(() => clientEvents?.onData(bytes))),
      end,
      setHeld() {},
    },
  };
}
