// `osqh get` against aria2c on one mirror, and what the gap rule saves a mirror.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { compareGapRule } from './gap-rule.js';
import { compareSpeed } from './speed.js';

export async function run(): Promise<void> {
  for (const part of [compareSpeed, compareGapRule]) {
    const dir = mkdtempSync(join(tmpdir(), 'osqh-bench-'));
    await part(dir).finally(() => rmSync(dir, { recursive: true, force: true }));
  }
}
