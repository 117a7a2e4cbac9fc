// The unfinished downloads that other links have left in the output folder.
import { closeSync, openSync, readdirSync, readFileSync, readSync, type Dirent } from 'node:fs';
import { join } from 'node:path';
import { Content } from '../content.js';
import type { FileFacts } from '../file-facts.js';
import { STATE_FORMAT, type DownloadState } from './state.js';
import { DATA_NAME, MARKS_NAME } from './store.js';

/** Asked for again on resuming. If they come back different, so is the file, whatever the headers say. */
export const OVERLAP_BYTES = 1024;

export interface Leftover {
  folder: string;
  facts: FileFacts;
  link: DownloadState['link'];
  heldBytes: number;
  /** The last bytes before the first gap, and where they start. */
  tail: Buffer;
  tailStart: number;
}

/** Undefined unless the folder holds a part of a single file, in a form that this version reads. */
export function leftoverIn(folder: string): Leftover | undefined {
  try {
    const stored = JSON.parse(readFileSync(join(folder, 'state.json'), 'utf8')) as Record<string, unknown>;
    const { file: facts, link } = STATE_FORMAT.read(stored);
    if (!facts || Number(stored.version) > STATE_FORMAT.version) return undefined;
    const content = Content.plain('', facts.length);
    const marks = readFileSync(join(folder, MARKS_NAME));
    if (marks.length !== content.pieceCount) return undefined;
    const heldBytes = marks.reduce((sum, mark, piece) => sum + (mark === 1 ? content.sizeOf(piece) : 0), 0);
    const gap = marks.includes(0) ? content.startOf(marks.indexOf(0)) : content.length;
    const tail = Buffer.alloc(Math.min(gap, OVERLAP_BYTES));
    const tailStart = gap - tail.length;
    const data = openSync(join(folder, DATA_NAME), 'r');
    try {
      readSync(data, tail, 0, tail.length, tailStart);
    } finally {
      closeSync(data);
    }
    return heldBytes > 0 ? { folder, facts, link, heldBytes, tail, tailStart } : undefined;
  } catch {
    return undefined;
  }
}

/** The fullest first. */
export function leftoversIn(out: string): Leftover[] {
  let entries: Dirent[] = [];
  try {
    entries = readdirSync(out, { withFileTypes: true });
  } catch {
    // A folder may take files and yet not be listed.
  }
  return entries
    .filter((entry) => entry.isDirectory() && /^\.osqh-[\da-f]{16}$/.test(entry.name))
    .flatMap(({ name }) => leftoverIn(join(out, name)) ?? [])
    .sort((a, b) => b.heldBytes - a.heldBytes);
}
