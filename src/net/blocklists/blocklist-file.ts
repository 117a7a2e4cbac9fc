import { readFile } from 'node:fs/promises';
import { nextTurn } from '../../base/next-turn.js';
import { unreadable } from '../../base/text-file.js';
import { type AddressRange, AddressRanges } from '../../routing/hosts/address-ranges.js';
import { unpack } from './archives.js';
import { Findings } from './findings.js';
import { isP2b, readP2b } from './p2b.js';
import { readTextList } from './text-list.js';

/** A few milliseconds of work. The node routes between two batches. */
export const RANGES_PER_TURN = 1000;

/** The ranges of one list that is not packed, in whichever form it has. */
export function rangesIn(bytes: Buffer, name: string, findings = new Findings()): Generator<AddressRange> {
  return isP2b(bytes) ? readP2b(bytes, name, findings) : readTextList(bytes, name, findings);
}

/** Rejects with a `UsageError` for a file that cannot be read whole. */
export async function readBlocklist(
  path: string,
  signal?: AbortSignal,
): Promise<{ ranges: AddressRanges; findings: Findings }> {
  const findings = new Findings();
  const content = await readFile(path).catch((error: unknown) => {
    throw unreadable(path, 'blocklist', error);
  });
  const onSkipped = (name: string): void =>
    findings.warn(`${name} is not read, since its name says that it is no list`);
  const batches: AddressRanges[] = [];
  let batch: AddressRange[] = [];
  for (const { name, bytes } of await unpack({ name: path, bytes: content }, onSkipped)) {
    for (const range of rangesIn(bytes, name, findings)) {
      if (batch.push(range) < RANGES_PER_TURN) continue;
      batches.push(new AddressRanges(batch));
      batch = [];
      await nextTurn();
      signal?.throwIfAborted();
    }
  }
  return { ranges: await unionOf([...batches, new AddressRanges(batch)]), findings };
}

/** Joins them two at a time, and lets the node route in between. */
export async function unionOf(sets: readonly AddressRanges[]): Promise<AddressRanges> {
  const queue = [...sets];
  while (queue.length > 1) {
    queue.push(queue.shift()!.union(queue.shift()!));
    await nextTurn();
  }
  return queue[0] ?? new AddressRanges();
}
