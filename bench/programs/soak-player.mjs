// A player that also answers each line of stdin with the size of its audio thread's heap.
import { Session } from 'node:inspector';
import { createInterface } from 'node:readline';
import { serve } from 'wavepipe';

const inspector = new Session();
let sessionId;
inspector.connect();
inspector.on('NodeWorker.attachedToWorker', ({ params }) => (sessionId = params.sessionId));
inspector.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
  console.log(JSON.stringify({ heapBytes: JSON.parse(params.message).result.usedSize }));
});
inspector.post('NodeWorker.enable', { waitForDebuggerOnStart: false });

await serve({ latencyMs: Number(process.argv[2]) || undefined });
console.log(JSON.stringify({ isReady: true }));
createInterface(process.stdin).on('line', () => {
  const message = JSON.stringify({ id: 1, method: 'Runtime.getHeapUsage' });
  inspector.post('NodeWorker.sendMessageToWorker', { sessionId, message });
});
