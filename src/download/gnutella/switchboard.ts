import type { Socket } from 'node:net';
import { parseCallback, type Callback } from '../../wire/queue-headers.js';

/** Returns true if it takes the connection. */
export type CallTaker = (callback: Callback, socket: Socket) => boolean;

const MAX_CALLBACK_BYTES = 1024;

/** Hands each connection that starts with GIV or QUEUE to the source that expects it. */
export class Switchboard {
  readonly takers = new Set<CallTaker>();

  /** Undefined while the first line is not whole. */
  answer(start: Buffer, socket: Socket): boolean | undefined {
    const end = start.subarray(0, MAX_CALLBACK_BYTES).indexOf('\n');
    if (end < 0) return start.length < MAX_CALLBACK_BYTES ? undefined : false;
    const callback = parseCallback(start.toString('latin1', 0, end));
    return callback !== undefined && [...this.takers].some((take) => take(callback, socket));
  }
}
