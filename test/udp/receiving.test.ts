import { deflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { REASSEMBLY_LIMITS } from '../../src/udp/reassembler.js';
import { Malformed, TooLarge } from '../../src/wire/malformed.js';
import { times } from '../support/core-rig.js';
import { ackOf, fragmentsOf, gta } from '../support/gta.js';
import { Endpoint, FAR } from './support.js';

const WHOLE = seededRandom(1).bytes(1500);

describe('a message', () => {
  it('is put together in any order, with each fragment acknowledged at once', () => {
    const end = new Endpoint();
    const [first, second, third, fourth] = fragmentsOf(WHOLE, 7, 476);
    const results = [third, first, second, fourth].map((fragment) => end.receive(fragment));
    expect(results).toEqual([undefined, undefined, undefined, WHOLE]);
    expect(end.take()).toEqual([
      gta(0, 7, 3, 0),
      gta(0x30, 7, 1, 0, [2, 0, 0, 5]),
      gta(0x10, 7, 3, 0),
      gta(0x10, 7, 4, 0),
    ]);
    expect([end.udp.reassembler.bytesHeld, end.clock.pendingTimers]).toEqual([0, 0]);
  });

  it('is inflated, and not acknowledged unless it asks', () => {
    const end = new Endpoint();
    expect(fragmentsOf(deflateSync(WHOLE), 7, 476, 1).map((fragment) => end.receive(fragment))[3]).toEqual(WHOLE);
    expect(end.take()).toEqual([]);
  });

  it.each([476, 2000])('in fragments of %i bytes is given out once, and acknowledged again', (size) => {
    const end = new Endpoint();
    const fragments = fragmentsOf(WHOLE, 7, size);
    expect([...fragments, ...fragments].flatMap((fragment) => end.receive(fragment) ?? [])).toEqual([WHOLE]);
    expect(end.take().at(-1)).toEqual(gta(size === 476 ? 0x10 : 0, 7, fragments.length, 0));
  });

  it('is new if it has a used number but other bytes, or another sender', () => {
    const end = new Endpoint();
    end.receive(gta(2, 7, 1, 1, 'before the restart'));
    expect(String(end.receive(gta(2, 7, 1, 1, 'after')))).toBe('after');
    expect(String(end.receive(gta(2, 7, 1, 1, 'after'), { ...FAR, port: 9 }))).toBe('after');
  });

  it('is reported on when the sender asks: unknown, in part, and whole', () => {
    const end = new Endpoint();
    const reports = [undefined, ...fragmentsOf(WHOLE, 7, 800)].map((fragment) => {
      if (fragment) end.receive(fragment);
      end.receive(gta(2, 7, 0, 0));
      return end.take().at(-1);
    });
    expect(reports).toEqual([gta(0, 7, 0, 0), gta(0, 7, 1, 0), gta(0x10, 7, 2, 0)]);
  });

  it.each([
    ['does not inflate', [gta(3, 7, 1, 1, 'no zlib')], Malformed],
    ['inflates to over 64 KiB', [gta(3, 7, 1, 1, deflateSync(Buffer.alloc(70_000)))], TooLarge],
    ['adds up to over 64 KiB', fragmentsOf(Buffer.alloc(70_000), 7, 40_000), TooLarge],
    ['changes its count', [gta(2, 7, 1, 3, 'a'), gta(2, 7, 2, 2, 'b')], Malformed],
  ])('that %s is refused, and its last fragment is not acknowledged', (_, fragments, error) => {
    const end = new Endpoint();
    expect(() => fragments.forEach((fragment) => end.receive(fragment))).toThrow(error);
    expect(end.take()).toHaveLength(fragments.length - 1);
  });
});

describe('a flood of unfinished messages', () => {
  const flood = (end, from) => times(1000, (sequence) => end.receive(gta(2, sequence, 1, 255, WHOLE), from));
  const stranger = (index) => ({ ip: `198.51.100.${index + 1}`, port: 1 });
  const [first, last] = fragmentsOf(WHOLE, 7, 800);

  it('from one address is bounded, is not acknowledged past the bound, and harms nobody else', () => {
    const end = new Endpoint();
    flood(end, stranger(0));
    expect(end.udp.reassembler.bytesHeld).toBeLessThanOrEqual(REASSEMBLY_LIMITS.perAddress);
    expect(end.take().length + end.udp.stats.fragments.refused).toBe(1000);
    expect(end.udp.stats.fragments.refused).toBeGreaterThan(800);
    expect([end.receive(first), end.receive(last)]).toEqual([undefined, WHOLE]);
  });

  it('from forged addresses leaves room for a host that has acknowledged a message of ours', () => {
    const end = new Endpoint();
    end.receive(ackOf(end.send(40)[0]));
    times(30, (index) => flood(end, stranger(index)));
    times(5000, (sequence) => end.receive(gta(2, sequence, 1, 2, [0]), stranger(30 + (sequence % 30))));
    expect([end.receive(first, stranger(99)), end.receive(last, stranger(99))]).toEqual([undefined, undefined]);
    expect([end.receive(first), end.receive(last)]).toEqual([undefined, WHOLE]);
    end.after(60_000);
    expect(end.udp.reassembler.bytesHeld).toBe(0);
  });

  it('from many is bounded in total, evicts nothing that was acknowledged, and passes', () => {
    const end = new Endpoint();
    end.receive(first);
    times(30, (index) => flood(end, stranger(index)));
    expect(end.udp.reassembler.bytesHeld).toBeGreaterThan(0.99 * REASSEMBLY_LIMITS.total);
    expect(end.udp.reassembler.bytesHeld).toBeLessThanOrEqual(REASSEMBLY_LIMITS.total);
    expect(end.receive(last)).toEqual(WHOLE);
    expect(end.receive(gta(2, 8, 1, 1, WHOLE))).toEqual(WHOLE);
    end.after(60_000);
    expect([end.udp.reassembler.bytesHeld, end.clock.pendingTimers]).toEqual([0, 0]);
  });
});
