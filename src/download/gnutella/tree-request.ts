import { decodeThex, MAX_THEX_BYTES } from '../../tiger/thex.js';
import type { TigerTree } from '../../tiger/tree.js';
import type { Clock } from '../../base/clock.js';
import type { Line } from './line.js';

/** A servent gives no data while it sends its tree. */
export const TREE_WAIT_MS = 30_000;

/** Undefined if the servent gives no sound tree, which is not held against it. Rejects only if it cannot be reached. */
export async function requestTree(
  line: Line,
  clock: Clock,
  { path, root, size }: { path: string; root: string | undefined; size: number },
): Promise<TigerTree | undefined> {
  const connection = await line.connect();
  const timer = clock.after(TREE_WAIT_MS, line.hangUp);
  try {
    const reply = await line.ask(connection, path, {});
    if (reply.status !== 200) return void (await connection.skipBody(reply));
    const chunks: Buffer[] = [];
    let length = 0;
    await connection.readBody(reply, (chunk) => {
      chunks.push(Buffer.from(chunk));
      return (length += chunk.length) <= MAX_THEX_BYTES;
    });
    return decodeThex(Buffer.concat(chunks), size, root);
  } catch {
    return void line.hangUp();
  } finally {
    timer.cancel();
  }
}
