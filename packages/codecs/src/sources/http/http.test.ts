// URLs and responses, against servers on this machine that fail as real ones do.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { describeWith } from '../../../../../tests/support/needs.js';
import { until } from '../../../../../tests/support/processes.js';
import { bytesOf, noise } from '../../../../pcm/src/testing/signals.js';
import { decode, measure } from '../../decode.js';
import { Playhead } from '../../reading/playhead.js';
import { saved } from '../../testing/files.js';
import { openSource } from '../source.js';

const FILE = Buffer.from(bytesOf(noise(75_000, 1)));
const OTHER = Buffer.from(bytesOf(noise(75_000, 2)));
const MIB = 2 ** 20;

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections?.());
  return new URL(`http://127.0.0.1:${server.address().port}/file`);
}

/** Calls `handle(response, request)`. The request has its `index` and the `start` of its range. */
async function serve(handle) {
  const [requests, open] = [[], new Set()];
  const server = createServer((request, response) => {
    const start = Number(/\d+/.exec(request.headers.range ?? '0')[0]);
    requests.push(Object.assign(request, { start, index: requests.length, at: performance.now() }));
    open.add(response.on('close', () => open.delete(response)));
    handle(response, request);
  });
  return { url: await listen(server), requests, open, server };
}

/** Answers with a range. With `sentBytes`, only so many are sent, and then `after` is called. */
function sendRange(response, start, options = {}) {
  const { file = FILE, total = file.length, end = file.length, headers, sentBytes } = options;
  if (start >= file.length) return response.writeHead(416).end();
  const part = file.subarray(start, end);
  response.writeHead(206, {
    'content-range': `bytes ${start}-${start + part.length - 1}/${total}`,
    'content-length': part.length,
    ...headers,
  });
  if (!(sentBytes < part.length)) return response.end(part);
  response.write(part.subarray(0, sentBytes), options.after ?? (() => response.destroy()));
}

/** Reads a source to its end or its error. `onChunk` may hold the reader up. */
async function download(what, { timeoutMs, onChunk, offset = 0 } = {}) {
  const [chunks, warnings] = [[], []];
  const onWarning = (message) => warnings.push(message);
  const source = 'cancel' in what ? what : openSource(what, timeoutMs, undefined, onWarning);
  let error;
  try {
    for await (const chunk of source.read(offset)) {
      chunks.push(Buffer.from(chunk));
      await onChunk?.();
    }
  } catch (thrown) {
    error = thrown;
  }
  return { bytes: Buffer.concat(chunks), error, warnings };
}

function expectBytes({ bytes, error, warnings }, expected, message) {
  expect(warnings).toEqual([]);
  if (message) expect(error?.message).toMatch(message);
  else expect(error).toBeUndefined();
  expect([bytes.length, bytes.equals(expected)]).toEqual([expected.length, true]);
}

function expectVersionWarning(result, expected) {
  expect(result.warnings).toEqual([expect.stringContaining('another version')]);
  expectBytes({ ...result, warnings: [] }, expected);
}

describe('a connection that breaks', () => {
  test.each([
    ['a URL', (url) => url, /connection broke/],
    ['a Response', (url) => fetch(url), /terminated/],
  ])('gives a slow reader of %s every byte before the error', async (_, open, message) => {
    const { url, requests } = await serve(async (response) => {
      for (let at = 0; at < 30_000; at += 1000) {
        await new Promise((done) => response.write(FILE.subarray(at, at + 1000), done));
        await new Promise(setImmediate);
      }
      response.socket.end();
    });
    // The server's socket closes only after the client has seen the break.
    const onChunk = () => until(() => requests[0].socket.destroyed);
    expectBytes(await download(await open(url), { onChunk }), FILE.subarray(0, 30_000), message);
  });

  test('is an error if it is reset in a body of no stated length', async () => {
    let client;
    const server = createTcpServer((socket) =>
      (client = socket).once('data', () => socket.write('HTTP/1.0 200 OK\r\n\r\nsome')),
    );
    const result = await download(await listen(server), {
      onChunk: () => client.resetAndDestroy(),
    });
    expectBytes(result, Buffer.from('some'), /connection broke/);
  });

  test('is resumed exactly, whatever the parts, breaks and validators', async () => {
    let plan;
    const { url } = await serve((response, { start }) => {
      const { total, headers, partBytes, breaks } = plan;
      const end = (Math.floor(start / partBytes) + 1) * partBytes;
      sendRange(response, start, { total, headers, end, sentBytes: breaks.shift() });
    });
    const plans = fc.record({
      total: fc.constantFrom(FILE.length, '*'),
      headers: fc.constantFrom({}, { etag: '"a"' }, { etag: 'W/"a"' }),
      partBytes: fc.constantFrom(20_000, 100_000, Infinity),
      breaks: fc.array(fc.constantFrom(undefined, 0, 100, 19_999, 70_000), { maxLength: 4 }),
    });
    await fc.assert(
      fc.asyncProperty(plans, async (drawn) => {
        const end = Math.min(drawn.partBytes, FILE.length);
        plan = { ...drawn, partBytes: end, breaks: [...drawn.breaks] };
        expectBytes(await download(url), FILE);
      }),
      { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 2) },
    );
  });

  test('is resumed from a server that offers ranges and then ignores them', async () => {
    const { url } = await serve((response, { index }) => {
      response.writeHead(200, { 'accept-ranges': 'bytes', 'content-length': FILE.length });
      if (index > 0) response.end(FILE);
      else response.write(FILE.subarray(0, 9000), () => response.destroy());
    });
    expectBytes(await download(url), FILE);
  });
});

describe('an outage', () => {
  /** A server whose first connection breaks, and which gives `later` the requests after it. */
  const breakingOnce = (later) =>
    serve((response, request) =>
      request.index === 0 ? sendRange(response, 0, { sentBytes: 9000 }) : later(response, request),
    );

  test('with connections refused for a while is ridden out', async () => {
    const { url, server } = await serve((response, { start, index }) => {
      function after() {
        server.close().closeAllConnections();
        setTimeout(() => server.listen(url.port, '127.0.0.1'), 400);
      }
      sendRange(response, start, index === 0 ? { sentBytes: 9000, after } : {});
    });
    expectBytes(await download(url), FILE);
  });

  test.each([500, 502, 503, 504, 522, 429])('with status %i is ridden out', async (status) => {
    const { url } = await breakingOnce((response, { start, index }) =>
      index < 3 ? response.writeHead(status).end() : sendRange(response, start),
    );
    expectBytes(await download(url), FILE);
  });

  test.each([
    ['in seconds, at the start', 0, { 'retry-after': '1' }],
    [
      'as a date, later',
      1,
      { 'retry-after': new Date(6000).toUTCString(), date: new Date(5000).toUTCString() },
    ],
  ])('waits for a Retry-After %s', async (_, busyIndex, headers) => {
    const { url, requests } = await serve((response, { start, index }) => {
      if (index === busyIndex) return response.writeHead(503, headers).end();
      sendRange(response, start, index < busyIndex ? { sentBytes: 9000 } : {});
    });
    expectBytes(await download(url), FILE);
    expect(requests[busyIndex + 1].at - requests[busyIndex].at).toBeGreaterThan(990);
  });

  test.each([
    [{}, 12],
    [{ 'retry-after': '99999999999' }, 2],
  ])('that lasts fails with its status, after few requests (%o)', async (headers, most) => {
    const { url, requests } = await breakingOnce((response) =>
      response.writeHead(503, headers).end(),
    );
    expectBytes(await download(url, { timeoutMs: 1000 }), FILE.subarray(0, 9000), /503/);
    expect(requests.length).toBeLessThanOrEqual(most);
  });

  test('that is longer than the timeout is no error while the reader is paused', async () => {
    const { url, requests } = await breakingOnce((response, { start, at }) =>
      at - requests[0].at < 1200 ? response.writeHead(503).end() : sendRange(response, start),
    );
    const onChunk = () => until(() => performance.now() - requests[0].at > 1200);
    expectBytes(await download(url, { timeoutMs: 1000, onChunk }), FILE);
  });

  test.each(['body', 'response'])(
    'with a %s that never comes gets a new connection',
    async (what) => {
      const { url, open } = await breakingOnce((response, { start, index }) => {
        if (index > 1) sendRange(response, start);
        else if (what === 'body') sendRange(response, start, { sentBytes: 9000, after() {} });
      });
      expectBytes(await download(url, { timeoutMs: 3000 }), FILE);
      await until(() => open.size === 0);
    },
  );

  test.each([
    ['refuses a second request', (response) => response.writeHead(410).end()],
    ['has no more for a second request', (response) => response.writeHead(416).end()],
    ['is as slow on every connection', () => {}],
  ])('that ends on the first connection is ridden out, if the server %s', async (_, later) => {
    let first;
    const { url, open } = await serve((response, { index }) => {
      if (index === 0) return sendRange((first = response), 0, { sentBytes: 9000, after() {} });
      later(response);
      if (index === 2) first.end(FILE.subarray(9000));
    });
    expectBytes(await download(url, { timeoutMs: 1800 }), FILE);
    await until(() => open.size === 0);
  });

  test('in a seek is ridden out, if the first request for it is answered late', async () => {
    let answer;
    const { url } = await serve((response, { start, index }) => {
      if (index === 0) sendRange(response, 0);
      if (index === 1) answer = () => sendRange(response, start);
      if (index === 3) answer();
    });
    expectBytes(await download(url, { timeoutMs: 1800, offset: 5000 }), FILE.subarray(5000));
  });

  test('in which every connection stalls at the same byte is a timeout', async () => {
    const { url, open } = await serve((response, { start }) =>
      sendRange(response, start, { sentBytes: 9000 - start, after() {} }),
    );
    expectBytes(await download(url, { timeoutMs: 900 }), FILE.subarray(0, 9000), /sent nothing/);
    await until(() => open.size === 0);
  });

  test('with a server that stays silent is a timeout', async () => {
    const { url, open } = await breakingOnce(() => {});
    const result = await download(url, { timeoutMs: 900 });
    expectBytes(result, FILE.subarray(0, 9000), /sent nothing for 0.9 s/);
    expect(result.error.code).toBe('SOCKET_TIMEOUT');
    await until(() => open.size === 0);
  });

  test('with a permanent error is not retried', async () => {
    const { url, requests } = await breakingOnce((response) => response.writeHead(404).end());
    expectBytes(await download(url), FILE.subarray(0, 9000), /404/);
    expect(requests).toHaveLength(2);
  });
});

describe('a file that changes', () => {
  const [EARLY, LATE] = [new Date(1e12).toUTCString(), new Date(1.1e12).toUTCString()];
  // The versions agree around the break, so that only their validators tell them apart.
  const EDITED = Buffer.concat([FILE.subarray(0, 20_000), OTHER.subarray(20_000)]);

  test.each([
    ['an ETag', { etag: '"a"' }, { headers: { etag: '"b"' }, file: EDITED }, '"a"'],
    ['a weak ETag', { etag: 'W/"a"' }, { headers: { etag: 'W/"b"' }, file: EDITED }, undefined],
    [
      'a date',
      { 'last-modified': EARLY },
      { headers: { 'last-modified': LATE }, file: EDITED },
      EARLY,
    ],
  ])('is reported with a warning if only %s differs', async (_, headers, second, ifRange) => {
    const { url, requests } = await serve((response, { start, index }) =>
      sendRange(response, start, index === 0 ? { headers, sentBytes: 9000 } : second),
    );
    expectVersionWarning(await download(url), EDITED);
    expect(requests[1].headers['if-range']).toBe(ifRange);
  });

  test.each([
    ['its size', {}, { file: FILE.subarray(0, -1) }],
    ['its bytes alone', {}, { file: OTHER }],
    ['its bytes, in spite of an ETag', { etag: '"a"' }, { headers: { etag: '"a"' }, file: OTHER }],
  ])('is an error if it is noticed by %s', async (_, headers, second) => {
    const { url } = await serve((response, { start, index }) =>
      sendRange(response, start, index === 0 ? { headers, sentBytes: 9000 } : second),
    );
    expectBytes(await download(url), FILE.subarray(0, 9000), /has changed/);
  });

  test('is noticed by its bytes alone, between two short parts', async () => {
    const { url, requests } = await serve((response, { start, index }) =>
      sendRange(response, start, { file: index === 0 ? FILE : OTHER, end: start + 9000 }),
    );
    expectBytes(await download(url), FILE.subarray(0, 9000), /has changed/);
    expect(requests).toHaveLength(2);
  });

  const dated = (modified, date = LATE) => ({ 'last-modified': modified, date });
  test.each([
    [
      'a date of the same second, and then another',
      dated(EARLY, EARLY),
      dated(new Date(0).toUTCString()),
    ],
    ['an old date, and then one of the same second', dated(EARLY), dated(LATE)],
    ['a date, if only one response has an ETag', { ...dated(EARLY), etag: '"a"' }, dated(LATE)],
  ])('is noticed in a seek by %s', async (_, ...headers) => {
    const { url } = await serve((response, { start, index }) =>
      sendRange(response, start, { headers: headers[index] }),
    );
    expectVersionWarning(await download(url, { offset: 5000 }), FILE.subarray(5000));
  });

  test.each([
    ['only the first response has an ETag', { ...dated(EARLY), etag: '"a"' }, dated(EARLY)],
    ['only the second has an ETag', dated(EARLY), { ...dated(EARLY), etag: '"a"' }],
    ['a weak ETag becomes strong', { etag: 'W/"a"' }, { etag: '"a"' }],
    ['each response is dated as just modified', dated(EARLY, EARLY), dated(LATE)],
  ])('is not suspected because %s', async (_, ...headers) => {
    const { url } = await serve((response, { start, index }) =>
      sendRange(response, start, { headers: headers[index] }),
    );
    expectBytes(await download(url, { offset: 5000 }), FILE.subarray(5000));
  });

  /** A server that answers every If-Range with `status`. `later` describes its later ranges. */
  const refusingIfRange = (status, later) =>
    serve((response, { start, index, headers }) => {
      if (headers['if-range']) response.writeHead(status).end(FILE);
      else sendRange(response, start, index === 0 ? { headers: { etag: '"a"' } } : later);
    });

  test.each([200, 412])('is judged by a plain request if If-Range brings %i', async (status) => {
    const seek = async (later) =>
      download((await refusingIfRange(status, later)).url, { offset: 5000 });
    expectBytes(await seek({ headers: { etag: '"a"' } }), FILE.subarray(5000));
    expectVersionWarning(await seek({ headers: { etag: '"b"' } }), FILE.subarray(5000));
    expectVersionWarning(await seek({}), FILE.subarray(5000));
    expectBytes(await seek({ file: FILE.subarray(1) }), Buffer.alloc(0), /has changed/);
  });
});

describe('a redirect', () => {
  test.each(
    [
      ['is not followed again while its target lasts', false, [FILE, OTHER], '/file /0 /0'],
      ['is followed again when its target has expired', true, [FILE, FILE], '/file /0 /0 /file /1'],
      ['to another edit is an error', true, [FILE, OTHER], '/file /0 /0 /file /1', /has changed/],
    ].map(([title, expires, edits, paths, message]) => ({ title, expires, edits, paths, message })),
  )('$title', async ({ expires, edits, paths, message }) => {
    let visits = 0;
    const { url, requests } = await serve((response, { url: path, start, index }) => {
      if (path === '/file') return response.writeHead(302, { location: `/${visits++}` }).end();
      if (index === 1) return sendRange(response, 0, { sentBytes: 9000 });
      if (expires && path === '/0') return response.writeHead(403).end();
      sendRange(response, start, { file: edits[path.slice(1)] });
    });
    expectBytes(await download(url), message ? FILE.subarray(0, 9000) : FILE, message);
    expect(requests.map((request) => request.url).join(' ')).toBe(paths);
  });

  test.each([
    ['answers with a page', (response) => response.end('<p>This link has expired.')],
    ['resets each connection', (response) => response.destroy()],
    ['keeps failing', (response) => response.writeHead(502).end()],
    ['stays silent', () => {}],
  ])('is followed again when its target %s', async (_, answer) => {
    let visits = 0;
    const { url } = await serve((response, { url: path, start, index }) => {
      if (path === '/file') return response.writeHead(302, { location: `/${visits++}` }).end();
      if (index === 1) return sendRange(response, 0, { sentBytes: 9000 });
      if (path === '/0') answer(response);
      else sendRange(response, start);
    });
    expectBytes(await download(url, { timeoutMs: 3000 }), FILE);
  });

  test('to another edit is ignored while the first target may come back', async () => {
    let visits = 0;
    const { url } = await serve((response, { url: path, start, index }) => {
      if (path === '/file') return response.writeHead(302, { location: `/${visits++}` }).end();
      if (path !== '/0') return sendRange(response, start, { file: OTHER.subarray(1) });
      if (index > 1 && visits < 2) return response.writeHead(503).end();
      sendRange(response, start, { sentBytes: index === 1 ? 9000 : undefined });
    });
    expectBytes(await download(url), FILE);
  });

  test("keeps the URL's password within its origin", async () => {
    const other = await serve((response) => response.end(FILE));
    const { url, requests } = await serve((response, { index }) =>
      response.writeHead(307, { location: index === 0 ? '/moved' : other.url.href }).end(),
    );
    [url.username, url.password] = ['me', 'p@ss'];
    expectBytes(await download(url), FILE);
    const login = `Basic ${btoa('me:p@ss')}`;
    const sent = [...requests, ...other.requests].map(({ headers }) => headers.authorization);
    expect(sent).toEqual([login, login, undefined]);
  });

  test.each([
    ['/file', /more than 20 times/],
    ['file:///no-such.wav', /not an HTTP URL/],
  ])('to %s is refused', async (location, message) => {
    const { url } = await serve((response) => response.writeHead(302, { location }).end());
    expectBytes(await download(url), Buffer.alloc(0), message);
  });
});

describe('an odd answer', () => {
  test('with parts that start before the requested offset is read to the end', async () => {
    const { url } = await serve((response, request) => {
      const start = request.start - (request.start % 100_000);
      sendRange(response, start, { total: '*', end: start + 100_000 });
    });
    expectBytes(await download(url), FILE);
  });

  test.each([
    ['400 past the end', 400, ({ start }) => start >= FILE.length],
    ['500 past the end', 500, ({ start }) => start >= FILE.length],
    ['410 to any second request', 410, ({ index }) => index > 0],
  ])('with no total, and %s, ends without an error', async (_, status, isRefused) => {
    const { url } = await serve((response, request) => {
      if (isRefused(request)) response.writeHead(status).end();
      else sendRange(response, request.start, { total: '*', headers: { etag: '"a"' } });
    });
    expectBytes(await download(url), FILE);
  });

  test('with no total, and a refusal between two later parts, is an error', async () => {
    const { url } = await serve((response, { start, index }) => {
      if (index > 1) response.writeHead(403).end();
      else sendRange(response, start, { total: '*', end: 9000 * (index + 1) });
    });
    expectBytes(await download(url), FILE.subarray(0, 18_000), /403/);
  });

  test.each([
    ['gzip', gzipSync],
    ['gzip', (bytes) => gzipSync(bytes).subarray(0, -8)],
    ['br', brotliCompressSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['gzip, br', (bytes) => brotliCompressSync(gzipSync(bytes))],
  ])('that is compressed with %s (%#) is decompressed', async (encoding, compress) => {
    const { url } = await serve((response) =>
      response.writeHead(200, { 'content-encoding': encoding }).end(compress(FILE)),
    );
    expectBytes(await download(url), FILE);
  });

  test.each([
    ['always the first part', () => 0, /empty range/, 3],
    ['a later part', (start) => start && start + 1000, /another range/, 2],
  ])('with %s is an error, and is not repeated', async (_, startOf, message, requestCount) => {
    const { url, requests } = await serve((response, { start }) =>
      sendRange(response, startOf(start), { end: startOf(start) + 9000 }),
    );
    expectBytes(await download(url), FILE.subarray(0, 9000), message);
    expect(requests).toHaveLength(requestCount);
  });
});

describe('a radio station', () => {
  test.each([
    ['a URL', (url) => url],
    ['a Response', (url) => fetch(url)],
  ])('that drops the listener of %s is an error, and a plain stream just ends', async (_, open) => {
    const { url } = await serve((response, { index }) => {
      response.writeHead(200, index === 0 ? { 'icy-name': 'Test' } : {}).write(FILE);
      response.end();
    });
    expectBytes(await download(await open(url)), FILE, /station closed/);
    expectBytes(await download(await open(url)), FILE);
  });

  test('that dates its stream as just modified is not taken for a stored file', async () => {
    const date = new Date().toUTCString();
    const { url } = await serve((response) => {
      response.writeHead(200, { 'icy-name': 'Test', date, 'last-modified': date }).write(FILE);
      response.end();
    });
    expectBytes(await download(url), FILE, /station closed/);
  });

  describeWith(['ffmpeg'], 'that claims a size', () => {
    /** Every connection gets the same Ogg stream from its start, whatever range it asks for. */
    function station(headers) {
      const air = saved('-b:a 256k -page_duration 100000 -f opus', 3);
      return serve((response, { start }) => {
        const range = `bytes ${start}-${2 ** 30 - 1}/${2 ** 30}`;
        response.writeHead(206, { 'content-range': range, ...headers });
        for (let i = 0; i < 30; i++) response.write(air);
      });
    }

    test.each([
      [{ 'icy-name': 'Test' }, 1],
      [{}, 4],
    ])('is not measured by many requests (%o)', async (headers, most) => {
      const { url, requests } = await station(headers);
      const source = openSource(url);
      onTestFinished(source.cancel);
      expect(await measure(source, {})).toBeUndefined();
      expect(requests.length).toBeLessThanOrEqual(most);
    });

    test('is not searched without end', async () => {
      const { url, requests } = await station({});
      for await (const part of decode(openSource(url), { playhead: new Playhead(30_000) }))
        if (part.type === 'audio') break;
      expect(requests.length).toBeLessThan(40);
    });
  });
});

describe('reading ahead', () => {
  /** A response without an end, and a count of the bytes that have been taken from it. */
  function endless() {
    const it = { bytes: 0, isCancelled: false };
    const pull = (controller) => {
      controller.enqueue(new Uint8Array(16_384));
      it.bytes += 16_384;
    };
    const body = new ReadableStream({ pull, cancel: () => void (it.isCancelled = true) });
    it.source = openSource(new Response(body));
    onTestFinished(it.source.cancel);
    return it;
  }
  const settled = () => new Promise(setImmediate);

  test('stops at 16 MiB of a Response', async () => {
    const response = endless();
    await settled();
    expect(response.bytes / MIB).toBeCloseTo(16, 0);
    response.source.cancel();
    await until(() => response.isCancelled);
  });

  test('stops at 32 MiB for all waiting responses, and does not hold up one that plays', async () => {
    const responses = Array.from({ length: 50 }, endless);
    await settled();
    const total = responses.reduce((sum, { bytes }) => sum + bytes, 0);
    expect(Math.abs(total / MIB - 32)).toBeLessThan(2);

    const reader = responses[0].source.read(0);
    await reader.next();
    await settled();
    expect(responses[0].bytes / MIB).toBeCloseTo(16, 0);

    for (const { source } of responses) source.cancel();
    const next = endless();
    await settled();
    expect(next.bytes / MIB).toBeCloseTo(16, 0);
  });

  test('makes no request for a URL until it is read, and a cancel closes its connection', async () => {
    const { url, requests, open } = await serve((response) => response.write(FILE));
    const [unread, source] = [openSource(url), openSource(url)];
    const { error } = await download(source, { onChunk: source.cancel });
    await until(() => open.size === 0);
    expect([error.name, requests.length, unread.isRemote]).toEqual(['AbortError', 1, true]);
  });
});
