import { loadKoffi } from '../../backends/koffi.js';

const SCHED_FIFO = 1;
/** Threads and processes that audio libraries start from ours do not inherit the priority. */
const SCHED_RESET_ON_FORK = 0x40000000;
/** This priority is above ordinary programs, and below sound servers and interrupt threads. */
const LINUX_PRIORITY = 4;
const THREAD_PRIORITY_TIME_CRITICAL = 15;
const QOS_CLASS_USER_INTERACTIVE = 0x21;

/**
 * Asks for real-time priority for the calling thread. Returns false if refused, which is common.
 */
export async function raisePriority(): Promise<boolean> {
  try {
    const koffi = await loadKoffi();
    if (process.platform === 'win32') {
      const kernel = koffi.load('kernel32.dll');
      const thread: unknown = kernel.func('void * __stdcall GetCurrentThread()')();
      return (
        kernel.func('int __stdcall SetThreadPriority(void *, int)')(
          thread,
          THREAD_PRIORITY_TIME_CRITICAL,
        ) !== 0
      );
    }
    const libc = koffi.load(null);
    if (process.platform === 'darwin') {
      return (
        libc.func('int pthread_set_qos_class_self_np(int, int)')(QOS_CLASS_USER_INTERACTIVE, 0) ===
        0
      );
    }
    const setScheduler = libc.func('int sched_setscheduler(int, int, const int *)');
    return (
      process.platform === 'linux' &&
      setScheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, Int32Array.of(LINUX_PRIORITY)) === 0
    );
  } catch {
    return false;
  }
}
