// Compares what a server sends with the bytes that are held, for a file that has no hash.
import { UserError } from '../../base/errors.js';
import type { Range } from '../content.js';
import type { FileFacts } from '../file-facts.js';
import type { Picker } from '../picker/picker.js';
import type { Sample } from './impostors.js';
import type { Access } from './locator.js';
import type { Transfer } from './transport.js';

/** With no validator this much of the start is compared too, since that is where most formats date themselves. */
const START_BYTES = 64 * 1024;
const SAMPLE_BYTES = 512;

/** Whether a reply that claims to start the file has the bytes that are held at `start` instead. */
export async function isSliceAt(start: number, transfer: Transfer, picker: Picker): Promise<boolean> {
  if (start === 0 || transfer.start > 0 || !transfer.peek) return false;
  const head = await transfer.peek();
  const fits = head.length > 0 && start + head.length <= picker.content.length;
  return fits && agreesWithHeld(picker, start, head) && !agreesWithHeld(picker, 0, head);
}

/** The first gap, and some of the bytes before it. The last gap is left open, so that a longer file shows as one. */
export function nextRange({ store, board, content }: Picker, overlap: number): Range {
  const first = store.held.indexOf(0);
  const next = store.held.indexOf(1, first);
  const end = next < 0 ? Infinity : Math.min(content.length, content.startOf(next) + overlap);
  return { start: Math.max(0, board.resumePoint(first) - overlap), end };
}

/** The end of what is on the disk of a piece. */
const presentUntil = ({ store, board, content }: Picker, piece: number): number =>
  store.held[piece] ? content.startOf(piece + 1) : board.resumePoint(piece);

export function agreesWithHeld(picker: Picker, position: number, chunk: Buffer): boolean {
  const { content, store } = picker;
  const end = position + chunk.length;
  for (let at = position; at < end; at = content.startOf(content.pieceAt(at) + 1)) {
    const length = Math.min(end, presentUntil(picker, content.pieceAt(at))) - at;
    if (length > 0 && !store.read(at, length).equals(chunk.subarray(at - position, at - position + length)))
      return false;
  }
  return true;
}

export function sampleOf(facts: FileFacts, picker: Picker): Sample {
  const piece = Math.max(0, picker.store.held.indexOf(1));
  const start = picker.content.startOf(piece);
  return { facts, head: picker.store.read(start, Math.min(SAMPLE_BYTES, presentUntil(picker, piece) - start)) };
}

/** The last look at a file that came in parts with no validator. A server that will not say is taken at its word. */
export async function hasOtherStart(access: Access, picker: Picker, name: string): Promise<boolean> {
  const known = access.job.facts!;
  const { length } = known;
  const wish = {
    range: { start: 0, end: Math.min(START_BYTES, length) },
    names: [name],
    length,
    unhashed: { known },
  };
  let [position, differs] = [0, false];
  try {
    const transfer = await access.fetch(wish);
    if (transfer.start > 0 || transfer.facts.length !== length || transfer.facts.encoding !== known.encoding)
      return false;
    await transfer.read((chunk) => {
      differs = !agreesWithHeld(picker, position, chunk.subarray(0, wish.range.end - position));
      return !differs && (position += chunk.length) < wish.range.end;
    });
  } catch (error) {
    if (error instanceof UserError) throw error;
  } finally {
    access.close();
  }
  return differs;
}
