import { HEADER_LENGTH, hopsOf, kindOf, LENGTH_AT } from '../../wire/message.js';

const SMALLEST_LANE = 256;
/** Beyond the limit, for messages that the link cannot do without. */
const CONTROL_RESERVE = 65_536;
/** Queries are refused once the queue is this full, which keeps the rest of it for hits. */
const QUERY_SHARE = 0.25;

const NOTHING = Buffer.alloc(0);

/** `control`: the link breaks without it. `answer`: somebody waits for it. `bulk`: one of many copies. */
export type Priority = 'control' | 'answer' | 'bulk';

export function priorityOf(message: Buffer): Priority {
  switch (kindOf(message)) {
    case 'query':
      return 'bulk';
    case 'queryHit':
    case 'push':
      return 'answer';
    case 'pong':
      return hopsOf(message) === 0 ? 'control' : 'bulk';
    default:
      return 'control';
  }
}

/** Messages back to back in one buffer, so that queuing one allocates nothing. */
class Lane {
  length = 0;
  private bytes = NOTHING;

  /** An empty lane lets go of a buffer that is larger than `idleBytes`. */
  constructor(private readonly idleBytes: number) {}

  add(message: Buffer): void {
    const end = this.length + message.length;
    if (end > this.bytes.length) {
      const grown = Buffer.allocUnsafeSlow(Math.max(SMALLEST_LANE, end, 2 * this.bytes.length));
      this.bytes.copy(grown, 0, 0, this.length);
      this.bytes = grown;
    }
    this.bytes.set(message, this.length);
    this.length = end;
  }

  /** Moves whole messages to `batch` at `at` until it holds `wanted` bytes. Returns the new end of the batch. */
  moveTo(batch: Buffer, at: number, wanted: number): number {
    if (this.length === 0) return at;
    let end = at + this.length <= wanted ? this.length : 0;
    while (end < this.length && at + end < wanted) end += HEADER_LENGTH + this.bytes.readUInt32LE(end + LENGTH_AT);
    this.bytes.copy(batch, at, 0, end);
    if (end < this.length) this.bytes.copyWithin(0, end, this.length);
    this.length -= end;
    if (this.length === 0) this.empty();
    return at + end;
  }

  /** All its messages, with no copy. */
  takeAll(): Buffer {
    const all = this.bytes.subarray(0, this.length);
    this.empty();
    return all;
  }

  private empty(): void {
    this.length = 0;
    if (this.bytes.length > this.idleBytes) this.bytes = NOTHING;
  }
}

/** One write. Small enough that a hit never waits long behind queries, or one link behind another under a cap. */
export const BATCH_BYTES = 16_384;

// The last message of a batch may start just inside it and be of the largest size.
const batch = Buffer.allocUnsafeSlow(BATCH_BYTES + 2 * 65_536);

/** What waits to be written to one link, most urgent first. */
export class SendQueue {
  length = 0;
  private readonly control: Lane;
  private readonly answer: Lane;
  private readonly bulk: Lane;

  constructor(
    private readonly limit: number,
    idleLaneBytes = BATCH_BYTES,
  ) {
    this.control = new Lane(idleLaneBytes);
    this.answer = new Lane(idleLaneBytes);
    this.bulk = new Lane(idleLaneBytes);
  }

  hasRoomFor(bytes: number, priority: Priority): boolean {
    const limit =
      priority === 'bulk'
        ? this.limit * QUERY_SHARE
        : priority === 'answer'
          ? this.limit
          : this.limit + CONTROL_RESERVE;
    return this.length + bytes <= limit;
  }

  add(message: Buffer, priority: Priority): void {
    (priority === 'bulk' ? this.bulk : priority === 'answer' ? this.answer : this.control).add(message);
    this.length += message.length;
  }

  dropBulk(): void {
    this.length -= this.bulk.takeAll().length;
  }

  /** The next batch, which is valid until any queue is used again. */
  take(wanted = BATCH_BYTES): Buffer {
    const { control, answer, bulk } = this;
    if (bulk.length === this.length && bulk.length <= wanted) {
      this.length = 0;
      return bulk.takeAll();
    }
    const end = bulk.moveTo(batch, answer.moveTo(batch, control.moveTo(batch, 0, wanted), wanted), wanted);
    this.length -= end;
    return batch.subarray(0, end);
  }
}
