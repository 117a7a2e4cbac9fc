import { createCipheriv } from 'node:crypto';
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import bencode from 'bencode';
import { sha1 } from '../../test/download/support/content.js';

export interface Sample {
  root: string;
  /** Writes a torrent of the file, and gives its path. */
  torrent(webSeed?: string): string;
}

/** A file of noise, alone in a new folder under `dir`. */
export function writeSample(dir: string, length: number, pieceLength: number): Sample {
  const root = join(dir, `root-${length}`);
  mkdirSync(root);
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const hashes: Buffer[] = [];
  for (let at = 0; at < length; at += pieceLength) {
    const piece = noise.update(Buffer.alloc(Math.min(pieceLength, length - at)));
    appendFileSync(join(root, 'file.bin'), piece);
    hashes.push(sha1(piece));
  }
  const info = { name: 'file.bin', length, 'piece length': pieceLength, pieces: Buffer.concat(hashes) };
  return {
    root,
    torrent(webSeed) {
      const path = `${root}-${webSeed ? 'seeded' : 'bare'}.torrent`;
      writeFileSync(path, bencode.encode({ info, ...(webSeed && { 'url-list': webSeed }) }));
      return path;
    },
  };
}

export const median = (values: readonly number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1]!;
