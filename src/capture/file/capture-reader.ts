import { Malformed, TooLarge } from '../../wire/malformed.js';
import { type CaptureFormat, type Frame, MAX_RECORD_BYTES } from './format.js';
import { Pcap } from './pcap.js';
import { Pcapng } from './pcapng.js';

const SIGNATURE_LENGTH = 12;

/** The input does not start as pcap or pcapng does. The message says what it looks like instead. */
export class NotACapture extends Error {}

const OTHER_SIGNATURES: [hex: string, what: string][] = [
  ['28b52ffd', 'it is compressed with zstd; pipe it through zstdcat'],
  ['fd377a585a', 'it is compressed with xz; pipe it through xzcat'],
  ['425a68', 'it is compressed with bzip2; pipe it through bzcat'],
  ['04224d18', 'it is compressed with lz4; pipe it through lz4cat'],
  ['1f8b', 'it is gzipped twice; pipe it through zcat'],
  ['504b0304', 'it is a zip archive; unpack it first'],
  ['fffe', "it is UTF-16 text, as PowerShell's > writes; save the capture with -w"],
];

function describe(start: Buffer): string {
  if (start.length === 0) return 'it is empty';
  const known = OTHER_SIGNATURES.find(([hex]) => start.toString('hex', 0, SIGNATURE_LENGTH).startsWith(hex));
  if (known) return known[1];
  const isText = /^[\t\r\n -~]+$/.test(start.toString('latin1', 0, SIGNATURE_LENGTH));
  return isText ? 'it is text; tcpdump writes a capture with -w FILE' : 'it starts as neither pcap nor pcapng does';
}

/** Cuts pcap or pcapng into frames, wherever the chunks end. */
export class CaptureReader {
  format: CaptureFormat | undefined;
  /** Why reading stopped early. Records have no mark by which to find the next one after a bad length. */
  damage: string | undefined;

  private pending: Buffer[] = [];
  private pendingLength = 0;
  private needed = SIGNATURE_LENGTH;
  private toSkip = 0;
  private consumed = 0;

  constructor(private readonly onFrame: (frame: Frame) => void) {}

  /** What there is of the record that the input ends in. */
  get cutOffBytes(): number {
    return this.damage ? 0 : this.pendingLength;
  }

  /** Throws `NotACapture`. It keeps a view of the end of `chunk`. */
  push(chunk: Buffer): void {
    if (this.damage) return;
    const skipped = Math.min(this.toSkip, chunk.length);
    this.toSkip -= skipped;
    if (skipped === chunk.length) return;
    this.pending.push(chunk.subarray(skipped));
    this.pendingLength += chunk.length - skipped;
    if (this.pendingLength < this.needed) return;

    const bytes = this.pending.length === 1 ? this.pending[0]! : Buffer.concat(this.pending);
    this.format ??= formatOf(bytes);
    const end = this.readRecords(this.format, bytes);
    this.consumed += end;
    this.toSkip = Math.max(0, end - bytes.length);
    this.pendingLength = Math.max(0, bytes.length - end);
    this.pending = this.pendingLength > 0 ? [bytes.subarray(end)] : [];
  }

  /** Throws `NotACapture` if the input was too short to be one. */
  end(): void {
    if (!this.format) throw new NotACapture(describe(Buffer.concat(this.pending)));
  }

  /** Returns where the next record starts, which is past the end after an ignored one. */
  private readRecords(format: CaptureFormat, bytes: Buffer): number {
    let at = 0;
    try {
      while (at + (this.needed = format.headLength) <= bytes.length) {
        const length = format.measure(bytes, at);
        if (!format.ignores(bytes, at)) {
          if (length > MAX_RECORD_BYTES) throw new TooLarge(`a record of ${length} bytes`);
          if (at + (this.needed = length) > bytes.length) break;
          const frame = format.read(bytes, at, length);
          if (frame) this.onFrame(frame);
        }
        at += length;
      }
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.damage = `${error.message} at byte ${this.consumed + at}`;
    }
    return at;
  }
}

function formatOf(start: Buffer): CaptureFormat {
  if (Pcap.opens(start)) return new Pcap();
  if (Pcapng.opens(start)) return new Pcapng();
  throw new NotACapture(describe(start));
}
