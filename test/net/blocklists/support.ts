import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratchDir } from '../../support/scratch.js';

export const samplePath = (name: string) =>
  fileURLToPath(new URL(`../../fixtures/blocklists/${name}`, import.meta.url));

export function fileOf(content: string | Buffer) {
  const path = join(scratchDir(), 'list.txt');
  writeFileSync(path, content);
  return path;
}
