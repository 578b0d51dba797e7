// Reads a `Response` that the user has fetched. Its body is read ahead from the start, even while the
// sound waits in a queue, because of two faults of fetch. It discards its buffered bytes when the
// connection breaks. And some versions end the process if the server closes the connection while the
// body is not being read (nodejs/undici#5360).
import { type OpenSource, sequentialSource } from '../open-source.js';
import { MAX_READ_AHEAD_BYTES, ReadAhead } from '../read-ahead.js';
import { cannotRead, describeStatus, STATION_CLOSED } from './errors.js';
import { type HeaderLookup, isEndless } from './headers.js';

/** The most that all the responses which are not being played yet may hold together. */
const MAX_WAITING_BYTES = 32 * 2 ** 20;
/** The end of a body of known length is read without a pause, as fetch only crashes in a pause there. */
const UNPAUSED_END_BYTES = 2 ** 20;

/** The memory that those responses hold now. */
let waitingBytes = 0;

export function fromResponse(response: Response, body: OpenSource): OpenSource {
  // The response of an SDK may have no `Headers` object.
  const header: HeaderLookup = (name) => response.headers?.get?.(name) ?? undefined;
  const length = Number(header('content-length'));
  let isWaiting = true;
  /** This response's share of `waitingBytes`. */
  let countedBytes = 0;

  const queue: ReadAhead = new ReadAhead(() => {
    const isNearEnd = length - queue.receivedBytes <= UNPAUSED_END_BYTES;
    if (queue.queuedBytes >= MAX_READ_AHEAD_BYTES + (isNearEnd ? 2 * UNPAUSED_END_BYTES : 0))
      return false;
    return !isWaiting || waitingBytes < MAX_WAITING_BYTES;
  });
  function recount(): void {
    const bytes = isWaiting ? queue.queuedBytes : 0;
    waitingBytes += bytes - countedBytes;
    countedBytes = bytes;
  }
  function stopWaiting(): void {
    isWaiting = false;
    recount();
  }
  void queue.fill(body.read(0), recount);

  async function* queued(): AsyncGenerator<Buffer> {
    for (let chunk; (chunk = await queue.next());) yield chunk;
  }

  async function* chunks(): AsyncGenerator<Buffer> {
    stopWaiting();
    try {
      if (!response.ok)
        throw cannotRead(
          'the response',
          await describeStatus(response.status, response.statusText, queued()),
        );
      yield* queued();
      if (isEndless(header)) throw cannotRead('the response', STATION_CLOSED);
    } finally {
      cancel();
    }
  }

  function cancel(): void {
    stopWaiting();
    queue.close(cannotRead('the response', 'it was cancelled.'));
    body.cancel();
  }

  return sequentialSource(chunks(), cancel);
}
