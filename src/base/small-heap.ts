import { setFlagsFromString } from 'node:v8';

/**
 * Trades a little collection time for memory. Left alone, V8 grows the young generation to 32 MiB or more, and the old
 * one to four times its live size. It affects the whole process, so only a command may call it, never the library.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
}
