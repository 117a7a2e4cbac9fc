import { join } from 'node:path';
import { expect, test } from 'vitest';
import { formatBytes, formatDuration, formatShare } from '../../src/base/format.js';
import { printable, printableJson } from '../../src/base/printable.js';
import { formatTable } from '../../src/base/table.js';
import { decodeText, readUserFile } from '../../src/base/text-file.js';
import { scratchDir } from '../support/scratch.js';

test('sizes, durations and shares take the unit that fits', () => {
  expect([0, 1023, 1024, 1.5 * 2 ** 20, -2048, 2 ** 50].map(formatBytes).join()).toBe(
    '0 B,1023 B,1.0 KiB,1.5 MiB,-2.0 KiB,1024.0 TiB',
  );
  expect([250, 59_999, 185_000, 7_620_000, 273_600_000].map(formatDuration).join()).toBe('250ms,59s,3m05s,2h07m,3d04h');
  expect([formatShare(1, 8), formatShare(0, 0)]).toEqual(['12.5%', '-']);
});

test('controls, line separators and direction marks are escaped, and letters are not', () => {
  const text = 'é日\x1b[2J\n\x7f\x9b\u2028\u202e';
  expect(printable(text)).toBe('é日\\x1b[2J\\x0a\\x7f\\x9b\\u2028\\u202e');
  expect(printableJson(text)).toBe('"é日\\u001b[2J\\n\\u007f\\u009b\\u2028\\u202e"');
});

test('a table aligns by width on screen, with numbers to the right', () => {
  const rows = [
    ['日本', 1234, '1.5 MiB'],
    ['a\n', 5, '-'],
  ];
  expect(formatTable(['Name', 'N', 'Size'], rows)).toEqual([
    'Name       N     Size',
    '日本   1,234  1.5 MiB',
    'a\\x0a      5        -',
  ]);
  expect(formatTable(undefined, [])).toEqual([]);
});

const TEXT = 'a = é\n\nb\n';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test.for([
  ['UTF-8 with a mark', Buffer.from(`\uFEFF${TEXT}`)],
  ['UTF-16LE', utf16(TEXT)],
  ['UTF-16LE with a mark', utf16(`\uFEFF${TEXT}`)],
  ['UTF-16BE', utf16(TEXT).swap16()],
  ['UTF-16BE with a mark', utf16(`\uFEFF${TEXT}`).swap16()],
  ...['\r\n', '\r', '\r\r\n'].map((end) => [JSON.stringify(end), Buffer.from(TEXT.replaceAll('\n', end))] as const),
] as const)('%s reads like clean text', ([, bytes]) => {
  expect(decodeText(bytes)).toEqual({ text: TEXT, guessed: false });
});

test('a legacy encoding is marked as a guess', () => {
  expect(decodeText(Buffer.from(TEXT, 'latin1'))).toEqual({ text: TEXT, guessed: true });
});

test('a megabyte of carriage returns is read', () => {
  expect(decodeText(Buffer.alloc(2 ** 20, '\r')).text === '\n'.repeat(2 ** 20)).toBe(true);
});

test('a missing file is named with its purpose', () => {
  const path = join(scratchDir(), 'gone');
  expect(() => readUserFile(path, 'blocklist')).toThrow(`cannot read the blocklist ${path}: no such file`);
});
