import type { Clock, Timer } from '../../base/clock.js';
import type { Connection } from './place.js';

/** How long a slot waits for the next range on the same connection. */
const FOLLOW_UP_MS = 10_000;
// Follow-ups must not hold a slot for ever. It is good for twice the file, and for a minute of pauses plus 1 s for each kB.
const FILE_SIZES_PER_TURN = 2;
const FREE_IDLE_MS = 60_000;
const IDLE_MS_PER_BYTE = 1;

/** A torrent's piece can span many files, and counts only when whole. So a web seed's turn holds the largest usual piece. */
export const WEB_SEED_TURN_BYTES = 64 * 2 ** 20;
/** What a request costs that turn at the least, so that tiny ones cannot make it endless. */
export const LEAST_BYTES_PER_REQUEST = 1024;

export interface Wanted {
  sha1: string;
  fileSize: number;
  /** It is asked for as torrent clients do, so the next request may be for another file. */
  webSeed?: boolean;
}

interface Slot {
  /** Undefined in a web seed's turn, which is good for any file. */
  sha1: string | undefined;
  allowedBytes: number;
  requests: number;
  sentBytes: number;
  idleMs: number;
  pause?: { since: number; timer: Timer };
}

/** The upload slots. Each belongs to one connection, for one turn. */
export class Slots {
  private readonly taken = new Map<Connection, Slot>();

  constructor(
    private readonly clock: Clock,
    private readonly limit: () => number,
  ) {}

  get used(): number {
    return this.taken.size;
  }

  get free(): number {
    return Math.max(0, this.limit() - this.used);
  }

  take(connection: Connection, { sha1, fileSize, webSeed }: Wanted): void {
    const allowedBytes = Math.max(FILE_SIZES_PER_TURN * fileSize, webSeed ? WEB_SEED_TURN_BYTES : 0);
    this.taken.set(connection, {
      sha1: webSeed ? undefined : sha1,
      allowedBytes,
      requests: 0,
      sentBytes: 0,
      idleMs: 0,
    });
  }

  /** Keeps the slot a little longer, for a next range. */
  pause(connection: Connection, sentBytes: number): void {
    const slot = this.taken.get(connection);
    if (!slot) return;
    slot.sentBytes += sentBytes;
    slot.requests++;
    slot.pause = { since: this.clock.now(), timer: this.clock.after(FOLLOW_UP_MS, () => this.release(connection)) };
  }

  /** Whether the connection may go on in the slot that it has. If not, it has none afterwards. */
  resume(connection: Connection, { sha1, fileSize }: Wanted): boolean {
    const slot = this.taken.get(connection);
    if (!slot?.pause) return false;
    slot.pause.timer.cancel();
    slot.idleMs += this.clock.now() - slot.pause.since;
    slot.pause = undefined;
    slot.allowedBytes = Math.max(slot.allowedBytes, FILE_SIZES_PER_TURN * fileSize);
    const mayGoOn =
      (slot.sha1 === undefined ? slot.requests * LEAST_BYTES_PER_REQUEST < slot.allowedBytes : slot.sha1 === sha1) &&
      this.used <= this.limit() &&
      slot.sentBytes < slot.allowedBytes &&
      slot.idleMs <= FREE_IDLE_MS + IDLE_MS_PER_BYTE * slot.sentBytes;
    if (!mayGoOn) this.release(connection);
    return mayGoOn;
  }

  release(connection: Connection): void {
    this.taken.get(connection)?.pause?.timer.cancel();
    this.taken.delete(connection);
  }

  stop(): void {
    for (const connection of this.taken.keys()) this.release(connection);
  }
}
