import { deflateSync, inflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { QrpReceiver } from '../../src/routing/qrp/qrp-receiver.js';
import { qrpHash } from '../../src/wire/keywords.js';
import { Malformed, TooLarge } from '../../src/wire/malformed.js';
import { encodeQrpUpdate, parseQrp, QrpTable } from '../../src/wire/qrp.js';
import { hex, message, MUID } from './support/bytes.js';

const qrp = (payload: string, ...more: Buffer[]) => message(0x30, hex(payload), ...more);

function slotsOf(table: unknown) {
  const slots: number[] = [];
  (table as QrpTable).forEachSet((slot) => slots.push(slot));
  return slots.sort((a, b) => a - b);
}

// prettier-ignore
const HASHES = [
  [13, { '': 0, eb: 6791, ebc: 7082, ebck: 6698, ebckl: 3179, ebcklm: 3235, ebcklme: 6438, ebcklmen: 1062, ebcklmenq: 3527 }],
  [16, { n: 65003, nd: 54193, ndf: 4953, ndfl: 58201, ndfla: 34830, ndflal: 36910, ndflale: 34586, ndflalem: 37658, ndflaleme: 45559 }],
  [10, { ol2j34lj: 318, asdfas23: 503, '9um3o34fd': 758, a234d: 281, a3f: 767, '3nja9': 581, '3NJA9': 581, '3nJa9': 581 }],
  [10, { '2459345938032343': 146, '7777a88a8a8a8': 342, asdfjklkj3k: 861, adfk32l: 1011, zzzzzzzzzzz: 944 }],
  // What gtk-gnutella gives beyond ASCII.
  [10, { アニメ: 46, ラ: 0, 声優: 731, '\u{10400}': 316, '\u{10428}': 658 }],
] as const;

test.for(HASHES)('the published hashes, set %#', ([bits, slots]) => {
  const table = new QrpTable(bits);
  expect(Object.fromEntries(Object.keys(slots).map((key) => [key, table.slotOf(qrpHash(key))]))).toEqual(slots);
});

// The specification's five encodings of three updates to a table of 8 slots. A comma divides the messages of one.
test.for([
  ['8 bits', '0101010008 0000fa0000000000', '0101010008 000000000000fa00', '0101010008 0000060000000000'],
  ['4 bits', '0101010004 00a00000', '0101010004 000000a0', '0101010004 00600000'],
  ['split', '0101020004 00a0, 0102020004 0000', '0101020004 0000, 0102020004 00a0', '0101020004 0060, 0102020004 0000'],
  [
    'compressed',
    '0101010104 789c6358c0c0000001e400a1',
    '0101010104 789c63606058000000a400a1',
    '0101010104 789c63486060000001240061',
  ],
  [
    'split and compressed',
    '0101020104 789c6358c0c0000001e4, 0102020104 00a1',
    '0101020104 789c63606058000000a4, 0102020104 00a1',
    '0101020104 789c6348606000000124, 0102020104 0061',
  ],
  // These two are later additions. An entry of one bit flips its slot.
  ['1 bit', '0101010001 20', '0101010001 02', '0101010001 20'],
  ['2 bits', '0101010002 0c00', '0101010002 000c', '0101010002 0400'],
])('patches: %s', ([, ...updates]) => {
  const receiver = new QrpReceiver(0);
  expect(receiver.receive(qrp('00 08000000 07'), 0)).toBe('reset');
  const apply = (update: string) => update.split(',').map((payload) => receiver.receive(qrp(payload), 0));
  expect(updates.map((update) => slotsOf(apply(update).at(-1)))).toEqual([[2], [2, 6], [6]]);
});

test('our update is a reset to an infinity of 2, then entries of -1 and +1', () => {
  const [before, after] = [new QrpTable(3), new QrpTable(3)];
  [1, 2].forEach((slot) => before.set(slot));
  [2, 6].forEach((slot) => after.set(slot));
  const [reset, first] = encodeQrpUpdate(before, undefined, () => MUID);
  const [second, ...rest] = encodeQrpUpdate(after, before, () => MUID);
  expect([reset, first.subarray(23, 28), rest]).toEqual([qrp('00 08000000 02'), hex('0101010104'), []]);
  expect([first, second].map((patch) => inflateSync(patch.subarray(28)))).toEqual([hex('0ff00000'), hex('010000f0')]);
});

test('a full table goes in a numbered series', () => {
  const table = new QrpTable(16);
  table.bitmap.set(seededRandom(1).bytes(8192));
  const messages = encodeQrpUpdate(table, undefined, () => MUID);
  const receiver = new QrpReceiver(0);
  expect(messages.length).toBeGreaterThan(3);
  expect(slotsOf(messages.map((part) => receiver.receive(part, 0)).at(-1))).toEqual(slotsOf(table));
});

test.for(['', '02', '00 080000', '00 00000000 07', '00 07000000 07', '01010100', '0101010204', '0101010003'])(
  '"%s" is malformed',
  (payload) => expect(() => parseQrp(qrp(payload))).toThrow(Malformed),
);

describe('limits', () => {
  test('a link may send 16 updates at once and four a second, however small its table', () => {
    const receiver = new QrpReceiver(0);
    const patchAt = (now: number) => () => receiver.receive(qrp('0101010004 ffffffff'), now);
    receiver.receive(qrp('00 08000000 07'), 0);
    for (let count = 1; count < 16; count++) expect(patchAt(0)).not.toThrow();
    expect(patchAt(249)).toThrow(TooLarge);
    expect(patchAt(251)).not.toThrow();
  });

  test('a table may have 2^21 slots', () => {
    expect(parseQrp(qrp('00 00002000 07'))).toEqual({ kind: 'reset', bits: 21 });
    expect(() => parseQrp(qrp('00 00004000 07'))).toThrow(TooLarge);
    expect(() => parseQrp(qrp('00 00000080 07'))).toThrow(TooLarge);
  });

  test('a patch may inflate to the size of its table', () => {
    const apply = (length: number) => {
      const receiver = new QrpReceiver(0);
      receiver.receive(qrp('00 00002000 07'), 0);
      const entries = Buffer.alloc(length);
      entries[2 ** 21 - 1] = 0xfa;
      return receiver.receive(qrp('0101010108', deflateSync(entries)), 0);
    };
    expect(slotsOf(apply(2 ** 21))).toEqual([2 ** 21 - 1]);
    expect(() => apply(2 ** 21 + 1)).toThrow(TooLarge);
    expect(() => apply(50_000_000)).toThrow(TooLarge);
  });
});
