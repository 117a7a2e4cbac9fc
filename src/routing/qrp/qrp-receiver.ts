import { TokenBucket } from '../../base/token-bucket.js';
import { INFLATE_SLICE, type Inflater, portableInflater } from '../../wire/inflater.js';
import { Malformed, TooLarge } from '../../wire/malformed.js';
import { MAX_QRP_BITS, parseQrp, type QrpPatch, QrpTable } from '../../wire/qrp.js';

// An update is a few bytes to send and milliseconds to apply. A link may send eight of the largest tables at once,
// and one more every eight seconds. A small table counts as 64K slots, since the index is that size.
const SLOTS_AT_ONCE = 16 << MAX_QRP_BITS;
const SLOTS_PER_SECOND = 1 << (MAX_QRP_BITS - 3);
const MIN_SLOTS_CHARGED = 1 << 16;

/** Builds one neighbour's QRP table from its messages. */
export class QrpReceiver {
  private table: QrpTable | undefined;
  private readonly work: TokenBucket;
  /** The series of patch messages under way. */
  private series: { last: QrpPatch; nextSlot: number; inflater: Inflater | undefined } | undefined;

  constructor(now: number) {
    this.work = new TokenBucket(SLOTS_PER_SECOND, SLOTS_AT_ONCE, now);
  }

  /** Returns the table when a series completes it, and `reset` when it was emptied. Throws `Malformed`. */
  receive(message: Buffer, now: number): QrpTable | 'reset' | undefined {
    const parsed = parseQrp(message);
    if (parsed.kind === 'patch') return this.patch(parsed, now);
    this.charge(1 << parsed.bits, now);
    this.close();
    this.table = new QrpTable(parsed.bits);
    return 'reset';
  }

  close(): void {
    this.series?.inflater?.close();
    this.series = undefined;
  }

  private patch(patch: QrpPatch, now: number): QrpTable | undefined {
    const { table } = this;
    if (!table) throw new Malformed('a QRP patch before any reset');
    if (!follows(patch, this.series?.last)) throw new Malformed('a QRP patch out of sequence');
    if (!this.series) this.charge(table.slots, now);
    const last = { ...patch, data: Buffer.alloc(0) };
    const series = (this.series ??= { last, nextSlot: 0, inflater: patch.compressed ? portableInflater() : undefined });
    series.last = last;
    for (let at = 0; at < patch.data.length; at += INFLATE_SLICE) {
      const slice = patch.data.subarray(at, at + INFLATE_SLICE);
      series.nextSlot = table.patch(series.nextSlot, series.inflater?.inflate(slice) ?? slice, patch.entryBits);
    }
    if (patch.sequence < patch.of) return undefined;
    this.close();
    return table;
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
