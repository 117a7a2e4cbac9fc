// These affect the whole process, so only a command may call them, never the library.
import { cachedDataVersionTag, setFlagsFromString } from 'node:v8';

const STARTING_MS = 60_000;

/**
 * Trades a little collection time for memory. Left alone, V8 grows the young generation to 32 MiB or more, and the old
 * one to four times its live size.
 */
export function keepHeapSmall(): void {
  const keepYoungSmall = (): void => setFlagsFromString('--semi-space-growth-factor=1');
  keepYoungSmall();
  // V8 puts that flag back to 2, for the whole process, each time that it makes the heap of a thread.
  process.on('worker', (worker) => worker.once('online', keepYoungSmall));
  setFlagsFromString('--heap-growing-percent=30');
  inlineLess();
  // Without this V8 compacts only pages that are mostly empty, and the holes in the others grow for hours. A heap that
  // is still growing has no holes, and the flag would only add collections and raise its peak.
  setTimeout(() => setFlagsFromString('--optimize-for-size'), STARTING_MS).unref();
}

/** The optimiser's time and work space grow with what it inlines, and this code runs no faster for it. */
export function inlineLess(): void {
  setFlagsFromString('--max-inlined-bytecode-size=100');
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=150');
}

/** Loading many modules makes Node's loader hot, and optimising that takes 4 MiB for code that will not run again. */
export async function withoutOptimiser<T>(load: () => Promise<T>): Promise<T> {
  // The tag is a hash of V8's flags. If it stays the same the optimiser was off already, as under `node --jitless`,
  // where switching it on would crash the process.
  const flagsBefore = cachedDataVersionTag();
  setFlagsFromString('--no-opt');
  const wasOn = cachedDataVersionTag() !== flagsBefore;
  try {
    return await load();
  } finally {
    if (wasOn) setFlagsFromString('--opt');
  }
}
