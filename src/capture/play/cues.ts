import { EventEmitter, once } from 'node:events';
import { nextTurn } from '../../base/next-turn.js';
import type { CaptureInput } from '../file/frame-source.js';
import { Dissector } from '../packets/dissector.js';
import type { LinkEnd } from '../packets/listener.js';
import { nameOfInputs, readCaptures } from '../read-captures.js';
import { NodeFilter } from '../replay/node-filter.js';
import type { NodeAddress } from '../replay/node-finder.js';
import { readingNotes } from '../replay/notes.js';
import { readingOf } from '../replay/reading.js';
import { nothingToReplay } from '../replay/replay.js';

/** Reading pauses while this many cues wait for their time. */
const READ_AHEAD = 20_000;
/** Parsing stops the player's timers, so it is done a little at a time. */
const SLICE_BYTES = 16_384;

/** Something that a neighbour did to the captured node. */
export type Cue = { atMs: number; neighbour: LinkEnd } & (
  { kind: 'linkUp' | 'linkDown' } | { kind: 'message'; message: Buffer }
);

/** A capture as a sequence of cues. It is read only a little ahead of the player, so it may be of any length. */
export class Cues {
  /** What the capture lacks. Known once it has been read to its end. */
  notes: string[] = [];
  /** From the first cue to the last. Known once the capture has been read to its end. */
  lengthMs: number | undefined;
  private waiting: Cue[] = [];
  private isOver = false;
  private readonly changes = new EventEmitter();

  constructor(
    private readonly inputs: readonly CaptureInput[],
    private readonly node: readonly NodeAddress[],
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Throws a `UserError` for a capture that holds nothing to play. */
  async *batches(): AsyncGenerator<Cue[]> {
    const reading = this.read().finally(() => this.end());
    // It is awaited below, unless the player stops first.
    reading.catch(() => undefined);
    try {
      while (this.waiting.length > 0 || !this.isOver) {
        if (this.waiting.length === 0) await once(this.changes, 'added');
        const batch = this.waiting;
        this.waiting = [];
        this.changes.emit('taken');
        yield batch;
      }
      await reading;
    } finally {
      this.end();
    }
  }

  private end(): void {
    this.isOver = true;
    this.changes.emit('added');
    this.changes.emit('taken');
  }

  private async read(): Promise<void> {
    let [links, isAtEnd] = [0, false];
    let firstMs: number | undefined;
    let lastMs = 0;
    const add = (cue: Cue): void => {
      firstMs ??= cue.atMs;
      lastMs = cue.atMs;
      this.waiting.push(cue);
      this.changes.emit('added');
    };
    const filter = new NodeFilter(this.node, {
      onLinkUp: (neighbour, _node, atMs) => (links++, add({ kind: 'linkUp', neighbour, atMs })),
      onReceived: (neighbour, message, atMs) =>
        add({ kind: 'message', neighbour, message: Buffer.from(message), atMs }),
      onSent: () => undefined,
      // The links that the capture leaves open stay so until the last hits have arrived.
      onLinkDown: (neighbour, atMs) => void (isAtEnd || add({ kind: 'linkDown', neighbour, atMs })),
    });
    const dissector = new Dissector(filter);
    const paced = this.inputs.map((input) => ({ ...input, open: () => this.pace(input.open()) }));
    const files = await readCaptures(paced, dissector, this.signal);
    filter.decide();
    isAtEnd = true;
    dissector.end();
    const reading = readingOf(files, dissector);
    if (links === 0) throw nothingToReplay(nameOfInputs(this.inputs), reading, filter);
    this.notes = readingNotes(reading);
    this.lengthMs = lastMs - firstMs!;
  }

  private async *pace(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
        if (this.waiting.length >= READ_AHEAD && !this.isOver) await once(this.changes, 'taken');
        else await nextTurn();
        if (this.isOver) return;
        yield chunk.subarray(at, at + SLICE_BYTES);
      }
    }
  }
}
