import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDir } from '../support/scratch.js';

/** One row of `fields` for each packet that passes the display filter. Wireshark runs with none of the user's settings. */
export function tshark(capture: Buffer | string, filter: string, fields: string[], flags: string[] = []) {
  const home = scratchDir();
  const file = typeof capture === 'string' ? capture : join(home, 'capture');
  if (typeof capture !== 'string') writeFileSync(file, capture);
  const args = ['-n', '-r', file, ...flags, '-Y', filter, '-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
  const output = execFileSync('tshark', args, {
    encoding: 'utf8',
    stdio: 'pipe',
    env: { PATH: process.env.PATH, HOME: home },
  });
  return output
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split('\t'));
}
