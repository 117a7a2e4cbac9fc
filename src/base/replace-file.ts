// Not write-file-atomic: on a nearly full disk it puts a cut-off file in place of the good one, and each crash leaves
// another of its temporary files behind.
import { realpath, rename, rm, writeFile } from 'node:fs/promises';

/** By path, the last write that is under way. */
const writes = new Map<string, Promise<unknown>>();

/** Gives a file new text, for its owner alone. Whatever goes wrong, it holds all of the old text or all of the new. */
export async function replaceFile(path: string, text: string): Promise<void> {
  const start = (): Promise<void> => writeAndRename(path, text);
  const write = writes.get(path)?.then(start, start) ?? start();
  writes.set(path, write);
  try {
    await write;
  } finally {
    if (writes.get(path) === write) writes.delete(path);
  }
}

async function writeAndRename(path: string, text: string): Promise<void> {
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
