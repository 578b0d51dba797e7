// A player that also answers each line of stdin with the size of its audio thread's heap.
import { Session } from 'node:inspector';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { serve } from 'wavepipe';

const inspector = new Session();
let sessionId;
let answer;
inspector.connect();
inspector.on('NodeWorker.attachedToWorker', ({ params }) => (sessionId = params.sessionId));
// This can interrupt any code, Node's own included, so it must not so much as print.
inspector.on('NodeWorker.receivedMessageFromWorker', ({ params }) => (answer = params.message));
inspector.post('NodeWorker.enable', { waitForDebuggerOnStart: false });

await serve({ latencyMs: Number(process.argv[2]) || undefined });
console.log(JSON.stringify({ isReady: true }));
createInterface(process.stdin).on('line', async () => {
  answer = undefined;
  const message = JSON.stringify({ id: 1, method: 'Runtime.getHeapUsage' });
  inspector.post('NodeWorker.sendMessageToWorker', { sessionId, message });
  while (!answer) await delay(5);
  console.log(JSON.stringify({ heapBytes: JSON.parse(answer).result.usedSize }));
});
