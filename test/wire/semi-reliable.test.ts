import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { Malformed, TooLarge } from '../../src/wire/malformed.js';
import { acknowledgedParts, encodeAck, encodeFragments, isPacket, parsePacket } from '../../src/wire/semi-reliable.js';
import { hex, hit, oobMuid } from '../support/core-messages.js';
import { fieldsOf, gta, messageIn } from '../support/gta.js';

describe('acknowledgements, as gtk-gnutella 1.2.3 sent them', () => {
  const SEEN = [
    ['plain', '47544100 0066 0100', [true], 1, [1]],
    ['cumulative', '47544110 0067 0500', [true, true, true, true, true], 5, [1, 2, 3, 4, 5]],
    ['extended', '47544120 0068 0300 02000002', [true, false, true], 3, [1, 3]],
  ];

  it.each(SEEN)('reads a %s one', (_, bytes, arrived, _latest, parts) => {
    expect(acknowledgedParts(parsePacket(hex(bytes)), arrived.length)).toEqual(parts);
  });

  it.each(SEEN.slice(0, 2))('writes the same %s one', (_, bytes, arrived, latest) => {
    expect(encodeAck(hex(bytes).readUInt16BE(4), arrived, latest)).toEqual(hex(bytes));
  });

  it('counts the missing bits from the cumulative part', () => {
    expect(encodeAck(0x68, [true, false, true], 3)).toEqual(hex('47544130 0068 0100 02000001'));
    expect(encodeAck(0x68, [false, true, true], 3)).toEqual(hex('47544120 0068 0300 02000001'));
  });

  it('believes nothing of one that names more parts than there are', () => {
    expect(acknowledgedParts(parsePacket(hex('47544110 0067 0500')), 4)).toEqual([]);
    expect(acknowledgedParts(parsePacket(hex('47544120 0068 0100 09000000')), 4)).toEqual([]);
  });

  it('never tells of a part that is missing, and tells of all that its bits reach', () => {
    const states = fc
      .array(fc.boolean(), { minLength: 1, maxLength: 60, size: 'max' })
      .filter((all) => all.includes(true));
    fc.assert(
      fc.property(states, (arrived) => {
        const parts = arrived.flatMap((has, at) => (has ? [at + 1] : []));
        const told = acknowledgedParts(parsePacket(encodeAck(1, arrived, parts.at(-1))), arrived.length);
        expect(parts).toEqual(expect.arrayContaining(told));
        expect(told).toEqual(expect.arrayContaining(parts.filter((part) => part <= 24)));
      }),
      { seed: 2012, numRuns: 500 },
    );
  });
});

describe('fragments', () => {
  const muid = oobMuid({ ip: '203.0.113.9', port: 1 });

  it('are numbered from 1, ask to be acknowledged, and are deflated as a whole', () => {
    const sent = hit(muid, { entries: 200, padding: seededRandom(1).bytes(3000) });
    const fragments = encodeFragments(sent, 0x1234, 1200);
    expect(fragments.map((fragment) => fragment.subarray(0, 8))).toEqual(
      [1, 2, 3].map((part) => gta(3, 0x1234, part, 3)),
    );
    expect(fragments.slice(0, 2).map(({ length }) => length)).toEqual([1200, 1200]);
    expect(messageIn(...fragments)).toEqual(sent);
  });

  it('are not deflated when that is no shorter', () => {
    const sent = seededRandom(1).bytes(500);
    expect(encodeFragments(sent, 1, 1200).map(fieldsOf)).toMatchObject([{ flags: 2, body: sent }]);
  });

  it('are at most 255', () => {
    expect(() => encodeFragments(seededRandom(1).bytes(40_000), 1, 128)).toThrow(TooLarge);
  });

  it.each([
    ['an unknown critical flag', gta(0x06, 1, 1, 1, 'x')],
    ['part 0', gta(2, 1, 0, 1, 'x')],
    ['a part past the count', gta(2, 1, 3, 2, 'x')],
    ['an extension that is cut short', gta(0x20, 1, 1, 0, [1])],
  ])('are refused with %s', (_, datagram) => {
    expect(() => parsePacket(datagram)).toThrow(Malformed);
  });

  it('are told from an ordinary message whose MUID starts with GTA', () => {
    const ordinary = hit(Buffer.concat([gta(2, 1, 1, 1), Buffer.alloc(8)]));
    expect([isPacket(ordinary), isPacket(encodeFragments(ordinary, 1, 1200)[0])]).toEqual([false, true]);
  });
});
