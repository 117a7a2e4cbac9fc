import { describe, expect, it } from 'vitest';
import { ipHeader, udpPacket } from '../../bench/replay/frames.js';
import { MAX_FRAGMENTS_EACH, MAX_PARTIAL_DATAGRAMS } from '../../src/capture/packets/fragments.js';
import { dissect, hit, host, link, NODE } from './support.js';

/** Cuts an IPv4 or IPv6 packet into pieces of `size` bytes. */
function fragment(packet: Buffer, size: number, id = 1) {
  const isIpv4 = packet[0] === 0x45;
  const payload = packet.subarray(isIpv4 ? 20 : 40);
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const offset = index * size;
    const piece = payload.subarray(offset, offset + size);
    const more = Number(offset + size < payload.length);
    const header = Buffer.concat([packet.subarray(0, isIpv4 ? 20 : 40)], isIpv4 ? 20 : 48);
    header.writeUInt16BE(piece.length + (isIpv4 ? 20 : 8), isIpv4 ? 2 : 4);
    header.writeUInt16BE(id, isIpv4 ? 4 : 46);
    header.writeUInt16BE(isIpv4 ? (more << 13) | (offset / 8) : offset | more, isIpv4 ? 6 : 42);
    if (!isIpv4) [header[40], header[6]] = [header[6]!, 44];
    return Buffer.concat([header, piece]);
  });
}

const datagram = (xmlBytes = 500) => udpPacket(host(1), NODE, hit(1, { xmlBytes }));
const hitsIn = (script: Parameters<typeof dissect>[0]) => dissect(script).census.udpMessages.queryHit.messages;

describe('fragments', () => {
  it.each([
    ['IPv4', host(1), NODE],
    ['IPv6', { ip: '2001:db8::1', port: 1 }, { ip: '2001:db8::2', port: 2 }],
  ])('of a TCP segment over %s are joined in any order, with repeats', (_name, from, to) => {
    const { caller, packets } = link(from, { to });
    const message = hit(1, { xmlBytes: 900 });
    const [first, ...rest] = fragment(caller.data(message)[0]!, 256);
    const found = dissect([...packets, ...rest.toReversed(), rest[0]!, first!]);
    expect([found.messages, found.skipped]).toEqual([[message], {}]);
  });

  it('may have IPv6 options after the fragment header', () => {
    const [from, to] = ['2001:db8::1', '2001:db8::2'];
    const udp = udpPacket({ ip: from, port: 1 }, { ip: to, port: 2 }, hit(1)).subarray(40);
    const packet = Buffer.concat([ipHeader(from, to, 60, 8 + udp.length), Buffer.of(17, 0, 1, 4, 0, 0, 0, 0), udp]);
    expect([hitsIn([packet]), hitsIn(fragment(packet, 32))]).toEqual([1, 1]);
  });

  it('are counted when one is missing, or comes too late', () => {
    const [first, ...rest] = fragment(datagram(), 256);
    expect(dissect(rest).skipped).toEqual({ incompleteFragments: 2 });
    expect(dissect([first!, 31_000, ...rest]).skipped).toEqual({ incompleteFragments: 3 });
  });

  it('are limited in the datagrams that wait', () => {
    const interleaved = (count: number) => {
      const halves = Array.from({ length: count }, (_, id) => fragment(datagram(), 400, id));
      return [...halves.map(([first]) => first!), ...halves.map(([, second]) => second!).reverse()];
    };
    expect(hitsIn(interleaved(MAX_PARTIAL_DATAGRAMS))).toBe(MAX_PARTIAL_DATAGRAMS);
    expect(dissect(interleaved(MAX_PARTIAL_DATAGRAMS + 1)).skipped).toEqual({ incompleteFragments: 2 });
  });

  it('are limited in number and reach for each datagram', () => {
    const inPieces = (count: number) => fragment(datagram(8 * count - (datagram(0).length - 20)), 8);
    expect([hitsIn(inPieces(MAX_FRAGMENTS_EACH)), hitsIn(inPieces(MAX_FRAGMENTS_EACH + 1))]).toEqual([1, 0]);
    const oversized = Buffer.concat([datagram(), Buffer.alloc(65_000)]);
    expect(dissect(fragment(oversized, 32_000)).skipped).toEqual({ incompleteFragments: 3 });
  });
});
