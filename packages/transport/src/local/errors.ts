import { codeOf, type ErrorCode, messageOf, printable, quote, WavepipeError } from '@wavepipe/core';

const KINDS: readonly (readonly [ErrorCode, string, readonly string[]])[] = [
  ['CONNECTION_REFUSED', 'Nothing is listening on', ['ECONNREFUSED', 'ENOTSOCK']],
  ['SERVER_NOT_FOUND', 'There is no server at', ['ENOENT', 'ENOTDIR']],
  ['PEER_CLOSED', 'The other end closed', ['EPIPE', 'ECONNRESET', 'EOF']],
  ['SOCKET_ACCESS', 'There is no permission to use', ['EACCES', 'EPERM', 'EROFS']],
  [
    'SOCKET_RESOURCE',
    'The system has no room for',
    ['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS', 'ENOSPC', 'EAGAIN', 'EBUSY'],
  ],
  ['SOCKET_TIMEOUT', 'Timed out on', ['ETIMEDOUT']],
  ['MESSAGE_TOO_LARGE', 'A message is too large for', ['EMSGSIZE']],
  ['CONNECTION_ERROR', 'The connection broke on', ['ECONNABORTED', 'ENOTCONN', 'EIO', 'EBADF']],
  [
    'UNSUPPORTED_OPERATION',
    'The system cannot do that with',
    ['ENOTSUP', 'ENOSYS', 'EPROTOTYPE', 'EAFNOSUPPORT', 'ERR_INVALID_FD_TYPE'],
  ],
  ['ADDRESS_IN_USE', 'A server is already listening on', ['EADDRINUSE']],
];

/** Converts a system error to one of LocalSocket's error codes. */
export function socketError(cause: unknown, path: string): WavepipeError {
  if (cause instanceof WavepipeError) return cause;
  const system = codeOf(cause) ?? '';
  const [code, phrase] = KINDS.find(([, , codes]) => codes.includes(system)) ?? [
    'UNKNOWN_SOCKET_ERROR',
    'Something failed on',
  ];
  const where = path ? quote(path) : 'the socket';
  return new WavepipeError(code, `${phrase} ${where} (${system || printable(messageOf(cause))}).`, {
    cause,
  });
}
