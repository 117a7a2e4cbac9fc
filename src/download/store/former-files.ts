import { existsSync, mkdirSync, readdirSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Content } from '../content.js';

/** Takes over an unfinished torrent from an earlier release, which gave some files other names and stored some padding. */
export function moveFormerFiles(root: string, { files }: Content): void {
  const current = new Set(files.map(({ path }) => join(root, ...path)));
  const moves = files.flatMap((file) => file.formerPaths?.map((formerPath) => ({ ...file, formerPath })) ?? []);
  for (const { path, formerPath, padding } of moves) {
    const [from, to] = [join(root, ...formerPath), join(root, ...path)];
    if (current.has(from) || !existsSync(from) || (!padding && existsSync(to))) continue;
    if (padding) {
      rmSync(from);
    } else {
      mkdirSync(dirname(to), { recursive: true });
      renameSync(from, to);
    }
    for (let folder = dirname(from); folder !== root && readdirSync(folder).length === 0; folder = dirname(folder)) {
      rmdirSync(folder);
    }
  }
}
