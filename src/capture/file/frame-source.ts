import { UserError } from '../../base/errors.js';
import { CaptureReader, NotACapture } from './capture-reader.js';
import type { Frame } from './format.js';
import { gunzipIfNeeded } from './gunzip.js';

/** A capture file, or a pipe that brings one. */
export interface CaptureInput {
  /** For messages. */
  readonly name: string;
  /** It can be opened a second time, as a pipe cannot. */
  readonly isFile?: boolean;
  open(): AsyncIterable<Buffer>;
}

/** The frames of one input, a chunk's worth at a time. */
export class FrameSource {
  readonly reader = new CaptureReader((frame) => this.frames.push(frame));
  private frames: Frame[] = [];
  private taken = 0;
  private readonly chunks: AsyncGenerator<Buffer>;

  /** `mayBeEmpty`: tcpdump leaves an empty file when it is stopped just after it has begun the next one. */
  constructor(
    readonly input: CaptureInput,
    private readonly mayBeEmpty: boolean,
  ) {
    this.chunks = gunzipIfNeeded(input.open(), (damage) => (this.reader.damage ??= damage));
  }

  /** The next frame. When there is none, `refill` may bring more. */
  get head(): Frame | undefined {
    return this.frames[this.taken];
  }

  take(): Frame {
    return this.frames[this.taken++]!;
  }

  /** False at the end of the input. Rejects with a `UserError` if that is no capture. */
  async refill(): Promise<boolean> {
    const { reader } = this;
    this.frames = [];
    this.taken = 0;
    try {
      while (this.frames.length === 0) {
        const next = reader.damage ? undefined : await this.chunks.next();
        if (!next || next.done) break;
        reader.push(next.value);
      }
      if (this.frames.length > 0) return true;
      if (!(this.mayBeEmpty && reader.isEmpty)) reader.end();
      return false;
    } catch (error) {
      if (!(error instanceof NotACapture)) throw error;
      throw new UserError(`${this.input.name} is not a packet capture: ${reader.damage ?? error.message}`);
    }
  }

  async close(): Promise<void> {
    await this.chunks.return(undefined);
  }
}
