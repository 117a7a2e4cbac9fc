import { TokenBucket } from '../../base/token-bucket.js';
import { borrowInflater, returnInflater } from '../../wire/inflater.js';
import { Malformed, TooLarge } from '../../wire/malformed.js';
import { MAX_QRP_BITS, parseQrp, type QrpPatch, QrpTable } from '../../wire/qrp.js';
import type { SyncZlib } from '../../wire/sync-zlib.js';

// An update is a few bytes to send and milliseconds to apply. A link may send 16 resets or patches at once, and then one
// of the largest every eight seconds. A small table counts as 64K slots, since the index is that size.
const UPDATES_AT_ONCE = 16;
const SLOTS_AT_ONCE = UPDATES_AT_ONCE << MAX_QRP_BITS;
const SLOTS_PER_SECOND = 1 << (MAX_QRP_BITS - 3);
const MIN_SLOTS_CHARGED = 1 << 16;
/** Phex's smallest table. A shorter patch is taken to leave the rest of its table alone. */
const MIN_RESIZED_SLOTS = 1 << 14;

const NOTHING = Buffer.alloc(0);

/** The patch messages of one update. */
interface Series {
  last: QrpPatch;
  nextSlot: number;
  inflater: SyncZlib | undefined;
  hasGrown: boolean;
}

/**
 * Builds one neighbour's QRP table from its messages. Phex changes its table's size without a reset, and patches slot
 * by slot as if the old table had had the new size. So a patch of another table size resizes the table.
 */
export class QrpReceiver {
  private table: QrpTable | undefined;
  private readonly work: TokenBucket;
  private readonly updates: TokenBucket;
  private series: Series | undefined;

  constructor(now: number) {
    this.work = new TokenBucket(SLOTS_PER_SECOND, SLOTS_AT_ONCE, now);
    this.updates = new TokenBucket(SLOTS_PER_SECOND / MIN_SLOTS_CHARGED, UPDATES_AT_ONCE, now);
  }

  /** Returns the table when a series completes it, and `reset` when it was emptied. Throws `Malformed`. */
  receive(message: Buffer, now: number): QrpTable | 'reset' | undefined {
    const parsed = parseQrp(message);
    if (parsed.kind === 'patch') return this.patch(parsed, now);
    this.chargeUpdate(1 << parsed.bits, now);
    this.close();
    this.table = new QrpTable(parsed.bits);
    return 'reset';
  }

  close(): void {
    if (this.series?.inflater) returnInflater(this.series.inflater);
    this.series = undefined;
  }

  private patch(patch: QrpPatch, now: number): QrpTable | undefined {
    const { table } = this;
    if (!table) throw new Malformed('a QRP patch before any reset');
    if (!follows(patch, this.series?.last)) throw new Malformed('a QRP patch out of sequence');
    if (!this.series) this.chargeUpdate(table.slots, now);
    const last = { ...patch, data: NOTHING };
    const series = (this.series ??= {
      last,
      nextSlot: 0,
      inflater: patch.compressed ? borrowInflater() : undefined,
      hasGrown: false,
    });
    series.last = last;
    // `apply` throws once the table is full, which is what ends a deflate bomb.
    if (series.inflater) series.inflater.processInParts(patch.data, (entries) => this.apply(series, entries, now));
    else this.apply(series, patch.data, now);
    if (patch.sequence < patch.of) return undefined;
    this.close();
    const isTableSize = series.nextSlot >= MIN_RESIZED_SLOTS && Number.isInteger(Math.log2(series.nextSlot));
    if (isTableSize) this.resize(series.nextSlot);
    else if (series.hasGrown) throw new TooLarge('a QRP patch that is longer than its table');
    return this.table;
  }

  private apply(series: Series, entries: Buffer, now: number): void {
    const { entryBits } = series.last;
    const end = series.nextSlot + (entries.length * 8) / entryBits;
    const { slots } = this.table!;
    if (end > slots && slots >= MIN_RESIZED_SLOTS && end <= 1 << MAX_QRP_BITS) {
      this.charge(end - slots, now);
      this.resize(end);
      series.hasGrown = true;
    }
    series.nextSlot = this.table!.patch(series.nextSlot, entries, entryBits);
  }

  /** To the least table that has this many slots. Each slot keeps its number. */
  private resize(slots: number): void {
    const [old, bits] = [this.table!, Math.ceil(Math.log2(slots))];
    if (bits === old.bits) return;
    const table = (this.table = new QrpTable(bits));
    old.forEachSet((slot) => slot < table.slots && table.set(slot));
  }

  private chargeUpdate(slots: number, now: number): void {
    if (!this.updates.take(1, now)) throw new TooLarge('too many QRP updates');
    this.charge(slots, now);
  }

  private charge(slots: number, now: number): void {
    if (!this.work.take(Math.max(slots, MIN_SLOTS_CHARGED), now)) throw new TooLarge('too many QRP updates');
  }
}

function follows(patch: QrpPatch, last: QrpPatch | undefined): boolean {
  if (!last) return patch.sequence === 1 && patch.of >= 1;
  const sameSeries = patch.of === last.of && patch.compressed === last.compressed && patch.entryBits === last.entryBits;
  return sameSeries && patch.sequence === last.sequence + 1;
}
