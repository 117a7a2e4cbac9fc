import { deflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { cobsDecode, cobsEncode } from '../../src/wire/cobs.js';
import { encodeGgep, GgepBlock } from '../../src/wire/ggep.js';
import { Malformed, TooLarge } from '../../src/wire/malformed.js';
import { block, bytes, COBS, DEFLATED, deflatedFill, field, hex, LAST } from './support/bytes.js';

describe('COBS', () => {
  const run = (length: number) => Buffer.alloc(length, 7);

  test.for([
    [hex(''), hex('01')],
    [hex('00'), hex('01 01')],
    [hex('00 00'), hex('01 01 01')],
    [hex('11 22 00 33'), hex('03 11 22 02 33')],
    [hex('11 00 00 00'), hex('02 11 01 01 01')],
    [run(253), bytes(0xfe, run(253))],
    [run(255), bytes(0xff, run(254), 2, 7)],
    [bytes(run(254), 0), bytes(0xff, run(254), 1, 1)],
  ])('vector %#', ([plain, stuffed]) => {
    expect(cobsEncode(plain)).toEqual(stuffed);
    expect(cobsDecode(stuffed)).toEqual(plain);
  });

  test('a last run of 254 bytes is read with or without its closing code', () => {
    expect(cobsDecode(bytes(0xff, run(254)))).toEqual(run(254));
    expect(cobsDecode(bytes(0xff, run(254), 1))).toEqual(run(254));
  });

  test.for(['00', '03 11', '02 11 00'])('%s is refused', (stuffed) => {
    expect(() => cobsDecode(hex(stuffed))).toThrow(Malformed);
  });
});

describe('GGEP', () => {
  test.for([
    [0, '40'],
    [63, '7f'],
    [64, '8140'],
    [4095, 'bf7f'],
    [4096, '818040'],
    [262_143, 'bfbf7f'],
  ] as const)('a length of %i is %s', ([length, encoded]) => {
    const value = Buffer.alloc(length, 1);
    const whole = bytes(0xc3, 0x81, 'A', hex(encoded), value);
    expect(encodeGgep({ A: value }).equals(whole)).toBe(true);
    expect(GgepBlock.at(whole, 0)?.get('A')?.length).toBe(length);
  });

  test('a longer value cannot be written', () => {
    expect(() => encodeGgep({ A: Buffer.alloc(262_144) })).toThrow('too long');
  });

  test.for([
    ['no magic byte', 'c2 81 41 40'],
    ['no field', 'c3'],
    ['no last field', 'c3 01 41 40'],
    ['the reserved bit', 'c3 91 41 40'],
    ['an empty ID', 'c3 80 40'],
    ['a NUL in an ID', 'c3 82 41 00 40'],
    ['a length chunk with neither mark', 'c3 81 41 00'],
    ['a length chunk with both marks', 'c3 81 41 c0 40'],
    ['four length chunks', 'c3 81 41 80 80 80 40'],
    ['a value cut short', 'c3 81 41 42 01'],
  ])('%s makes no block', ([, text]) => {
    expect(GgepBlock.at(hex(text), 0)).toBeUndefined();
  });

  test('a block must end by its limit', () => {
    const whole = bytes('xx', block(field(LAST, 'A', 'abc')), 'yy');
    expect(GgepBlock.at(whole, 2, 9)).toMatchObject({ start: 2, end: 9 });
    expect(GgepBlock.at(whole, 2, 8)).toBeUndefined();
  });

  test('a value is unstuffed, then inflated, and a broken one spoils no other', () => {
    const ggep = GgepBlock.at(
      block(field(DEFLATED, 'BAD', 'junk'), field(LAST | COBS | DEFLATED, 'Z', cobsEncode(deflateSync('a\0b')))),
      0,
    )!;
    expect(ggep.get('Z')).toEqual(bytes('a\0b'));
    expect(ggep.getPlain('Z')).toBeUndefined();
    expect(() => ggep.get('BAD')).toThrow(Malformed);
  });

  test('only the values that hold a NUL are stuffed, and only on request', () => {
    const fields = { A: hex('01'), B: hex('00 02'), C: true, D: false, E: undefined };
    expect(encodeGgep(fields)).toEqual(hex('c3 014141 01 014242 0002 814340'));
    expect(encodeGgep(fields, { avoidNul: true })).toEqual(hex('c3 014141 01 414243 010202 814340'));
    expect(encodeGgep({ D: false })).toHaveLength(0);
  });

  test('a change removes every old copy of its field, and keeps the bytes of the others', () => {
    const roundabout = hex('21 5a 8042 ffff');
    const ggep = GgepBlock.at(block(field(0, 'SO', 'a'), roundabout, field(0, 'SO', 'b'), field(LAST, 'X')), 0)!;
    expect(ggep.with({ SO: bytes('c') })).toEqual(block(roundabout, field(0, 'X'), field(LAST, 'SO', 'c')));
    expect(ggep.with({ SO: false, X: false })).toEqual(hex('c3 a1 5a 8042 ffff'));
  });

  test('blocks with no gap between them read as one, up to the first that is broken', () => {
    const two = bytes(block(field(LAST, 'A')), block(field(LAST, 'B', 'b')));
    const ggep = GgepBlock.at(bytes(two, block(field(0, 'C'))), 0)!;
    expect([ggep.ids, ggep.end]).toEqual([['A', 'B'], two.length]);
  });

  test('a value may inflate to 32 KiB', () => {
    const read = (length: number) =>
      GgepBlock.at(block(field(LAST | DEFLATED, 'A', deflatedFill(length))), 0)!.get('A');
    expect(read(32_768)).toHaveLength(32_768);
    expect(() => read(32_769)).toThrow(TooLarge);
    expect(() => read(30_000_000)).toThrow(TooLarge);
  });

  test('a block may have 64 fields', () => {
    const read = (count: number) => GgepBlock.at(block(...Array(count - 1).fill(field(0, 'A')), field(LAST, 'B')), 0);
    expect(read(64)?.ids).toHaveLength(64);
    expect(read(65)).toBeUndefined();
  });

  test('so may a row of blocks, and a longer row is not read in part', () => {
    const read = (count: number) => GgepBlock.at(bytes(...Array(count).fill(block(field(LAST, 'A')))), 0);
    expect(read(64)?.ids).toHaveLength(64);
    expect(read(65)).toBeUndefined();
  });
});
