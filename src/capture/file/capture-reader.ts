import { Malformed, TooLarge } from '../../wire/malformed.js';
import { type CaptureFormat, type Frame, MAX_RECORD_BYTES } from './format.js';
import { describeOtherFormat, IDENTIFYING_BYTES } from './other-formats.js';
import { Pcap } from './pcap.js';
import { Pcapng } from './pcapng.js';

const SIGNATURE_LENGTH = 12;

/** The input does not start as pcap or pcapng does. The message says what it looks like instead. */
export class NotACapture extends Error {}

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

  get isEmpty(): boolean {
    return !this.format && !this.damage && this.pendingLength === 0;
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
    if (!this.format) return this.waitToIdentify(bytes);
    const end = this.readRecords(this.format, bytes);
    this.consumed += end;
    this.toSkip = Math.max(0, end - bytes.length);
    this.pendingLength = Math.max(0, bytes.length - end);
    this.pending = this.pendingLength > 0 ? [bytes.subarray(end)] : [];
  }

  /** Throws `NotACapture` if the input was too short to be one. */
  end(): void {
    if (!this.format) throw new NotACapture(describeOtherFormat(Buffer.concat(this.pending)));
  }

  private waitToIdentify(start: Buffer): void {
    if (start.length >= IDENTIFYING_BYTES) throw new NotACapture(describeOtherFormat(start));
    this.needed = IDENTIFYING_BYTES;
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

function formatOf(start: Buffer): CaptureFormat | undefined {
  if (Pcap.opens(start)) return new Pcap();
  return Pcapng.opens(start) ? new Pcapng() : undefined;
}
