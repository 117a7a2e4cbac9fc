// Not write-file-atomic: on a nearly full disk it puts a cut-off file in place of the good one, and each crash leaves
// another of its temporary files behind.
import { realpath, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';

export type Write = () => Promise<void>;
/** Is handed each write in its turn, and settles as that write should. */
type Overseer = (path: string, write: Write) => Promise<void>;

/** By path, the last write that is under way. */
const writes = new Map<string, Promise<unknown>>();
/** By folder. */
const overseers = new Map<string, Overseer>();

/** Gives a file new text, for its owner alone. Whatever goes wrong, it holds all of the old text or all of the new. */
export function replaceFile(path: string, text: string | Iterable<string>): Promise<void> {
  const write: Write = () => writeAndRename(path, text);
  return inTurn(path, () => overseers.get(resolve(dirname(path)))?.(path, write) ?? write());
}

/** Runs `start` once the earlier writes to that file have ended. */
export async function inTurn(path: string, start: Write): Promise<void> {
  const write = writes.get(path)?.then(start, start) ?? start();
  writes.set(path, write);
  try {
    await write;
  } finally {
    if (writes.get(path) === write) writes.delete(path);
  }
}

/** Returns the function that ends it. */
export function overseeWrites(folder: string, overseer: Overseer): () => void {
  const key = resolve(folder);
  overseers.set(key, overseer);
  return () => void (overseers.get(key) === overseer && overseers.delete(key));
}

async function writeAndRename(path: string, text: string | Iterable<string>): Promise<void> {
  const target = await realpath(path).catch(() => path);
  const temporary = `${target}.tmp`;
  await rm(temporary, { force: true });
  try {
    await writeFile(temporary, text, { flag: 'wx', mode: 0o600, flush: true });
    await rename(temporary, target);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw error;
  }
}
