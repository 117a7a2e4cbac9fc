import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { Progress } from '../../src/download/progress.js';
import { MiB } from './support/content.js';

const queued = { kind: 'servent', name: '127.0.0.1:1', state: 'waiting', note: 'queued at position 2, ETA 50s' };

/** What is written for 1 MiB a second of 100 MiB, of which 40 MiB were there before. */
function written(screen: object, seconds: number, name = 'song.ogg') {
  const writes: string[] = [];
  const progress = new Progress({ ...screen, write: (text) => writes.push(text) });
  progress.show({ phase: 'checking', name, bytes: 0, sources: [] }, 0);
  for (let second = 0; second <= seconds; second++) {
    progress.show(
      { phase: 'fetching', name, size: 100 * MiB, bytes: (40 + second) * MiB, sources: [queued] },
      second * 1000,
    );
  }
  return writes;
}

test('a terminal gets a bar with the rate and ETA, redrawn in place', () => {
  expect(written({ isTTY: true, columns: 80 }, 10).at(-1)).toBe(
    '\r\x1b[2A\x1b[Jsong.ogg [##############---------------] 50.0% of 100.0 MiB  1.0 MiB/s  ETA 50s\n' +
      '  127.0.0.1:1: queued at position 2, ETA 50s\n',
  );
});

test.for([5, 20, 50, 80, 200])('no line wraps in %i columns, and a name cannot drive the terminal', (columns) => {
  const text = written({ isTTY: true, columns }, 1, `\x1b[2J${'日本'.repeat(80)}`)
    .at(-1)
    .slice(8);
  expect(text).not.toContain('\x1b');
  for (const line of text.split('\n')) expect(stringWidth(line)).toBeLessThan(columns);
});

test('anything else gets a plain line now and then, and each note once', () => {
  expect(written({}, 7)).toEqual([
    '127.0.0.1:1: queued at position 2, ETA 50s\n',
    'song.ogg: 41.0% of 100.0 MiB  1.0 MiB/s  ETA 59s\n',
    'song.ogg: 46.0% of 100.0 MiB  1.0 MiB/s  ETA 54s\n',
  ]);
});
