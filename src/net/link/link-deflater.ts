import { constants, createDeflate, createDeflateRaw } from 'node:zlib';
import { SyncZlib } from '../../wire/sync-zlib.js';
import { LONGEST_SHORT_BATCH, ShortBatchDeflater } from './short-batch.js';

/** Writes one link's zlib stream. */
export interface LinkDeflater {
  /** `batch` is whole messages. The peer can read all of them from what has been returned so far. */
  deflate(batch: Buffer): Buffer;
  close(): void;
}

/**
 * With this window, real hits deflate nearly as well as with zlib's usual 32 KiB. A higher level saves 1%, and spends
 * its time waiting for memory, since a link's tables have left the CPU's cache by its next batch.
 */
const ZLIB_OPTIONS = { windowBits: 14, memLevel: 6, level: 2, chunkSize: constants.Z_MIN_CHUNK };

/** For a link that is always busy. */
export class OwnDeflater implements LinkDeflater {
  // A partial flush is about three bytes shorter than a sync flush, since it need not end on a byte boundary.
  private readonly zlib = new SyncZlib(createDeflate(ZLIB_OPTIONS), constants.Z_PARTIAL_FLUSH);

  deflate(batch: Buffer): Buffer {
    return this.zlib.process(batch);
  }

  close(): void {
    this.zlib.close();
  }
}

/** More leaves than this seldom get a stream of hits at one time. */
export const SHARED_COMPRESSORS = 16;

/** Who has which of the shared compressors, from the longest unused to the latest. */
const loans = new Map<BorrowingDeflater, SyncZlib>();

/**
 * For a link that mostly carries a query now and then, as a leaf's does. It borrows a compressor for a long batch, and
 * keeps it, with what it has seen, for as long as no other link needs it more.
 */
export class BorrowingDeflater implements LinkDeflater {
  private readonly short = new ShortBatchDeflater();

  deflate(batch: Buffer): Buffer {
    const borrowed = loans.get(this);
    if (!borrowed && batch.length <= LONGEST_SHORT_BATCH) return this.short.deflate(batch);
    const zlib = borrowed ?? freeCompressor();
    loans.delete(this);
    loans.set(this, zlib);
    return borrowed ? zlib.process(batch) : Buffer.concat([this.short.handOver(), zlib.process(batch)]);
  }

  close(): void {
    loans.get(this)?.close();
    loans.delete(this);
  }
}

function freeCompressor(): SyncZlib {
  if (loans.size < SHARED_COMPRESSORS) return new SyncZlib(createDeflateRaw(ZLIB_OPTIONS));
  const [borrower, zlib] = loans.entries().next().value!;
  loans.delete(borrower);
  // Or it would refer to bytes that only the last borrower's peer has.
  zlib.reset();
  return zlib;
}
