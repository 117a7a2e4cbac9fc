import { describe, expect, it } from 'vitest';
import { ACK, FIN, ipHeader, openTcp, RESET, udpPacket } from '../../bench/replay/frames.js';
import { encodeMessage } from '../../src/wire/message.js';
import { deflated, dissect, headers, hit, host, link, muid, NODE, nonZero, OK, query } from './support.js';

const DEFLATE = { 'Content-Encoding': 'deflate' };
const TLS_HELLO = Buffer.from('160301020001000001fc0303', 'hex');

describe('TCP', () => {
  const messages = [query(1), hit(1, { xmlBytes: 300 }), query(2)];
  const stream = Buffer.concat(messages);

  it('mends reordered, repeated and overlapping segments, across the wrap of the sequence numbers', () => {
    const { caller, packets } = link(host(1), { firstSeq: 2 ** 32 - 200 });
    const start = caller.seq;
    const slice = (from: number, to: number) => {
      caller.seq = start + from;
      return caller.segment(ACK, stream.subarray(from, to));
    };
    const pieces = [slice(300, 999), slice(100, 200), slice(0, 50), slice(0, 50), slice(150, 320), slice(20, 120)];
    expect(dissect([...packets, ...pieces])).toMatchObject({ messages, skipped: {} });
  });

  it('inflates each direction as its own headers say', () => {
    const { caller, callee, packets } = link(host(1), { reply: DEFLATE });
    const found = dissect([...packets, ...callee.data(deflated(...messages), 7), ...caller.data(query(3))]);
    expect(found.messages).toEqual([...messages, query(3)]);
    expect(found.census.links).toEqual({ plain: 0, deflated: 1 });
  });

  it('follows a handshake that is split byte by byte, joined to messages, and captured without its SYN', () => {
    const { caller, callee } = openTcp(host(1), NODE, 5);
    const script = [
      ...caller.data(headers('GNUTELLA CONNECT/0.6'), 1),
      ...callee.data(Buffer.concat([headers(OK), query(3)])),
      ...caller.data(Buffer.concat([headers(OK, { 'content-encoding': 'DEFLATE' }), deflated(query(4))])),
    ];
    expect(dissect(script).messages).toEqual([query(4), query(3)]);
  });

  it('stops one direction at a gap, and reads the other on', () => {
    const { caller, callee, packets } = link(host(1));
    const [first, , third] = messages.map((message) => caller.segment(ACK, message));
    const found = dissect([...packets, first!, third!, ...callee.data(query(3))]);
    expect(found.messages).toEqual([query(1), query(3)]);
    expect(found.census.skipped.gap).toEqual({ packets: 1, bytes: third!.length, connections: 1 });
  });

  it('keeps a link up until both ends have finished, even if a FIN overtakes data', () => {
    const { caller, callee, packets } = link(host(1));
    const [data, fin] = [caller.segment(ACK, query(1)), caller.segment(FIN | ACK)];
    const early = [...packets, fin, callee.segment(FIN | ACK)];
    expect(dissect(early)).toMatchObject({ openAtEnd: 1, skipped: { gap: 1 } });
    expect(dissect([...early, data])).toMatchObject({ openAtEnd: 0, messages: [query(1)] });
  });

  it.each(['a reset', 'no farewell'])('takes the same ports for a new link after %s', (farewell) => {
    const [first, second] = [link(host(1)), link(host(1), { firstSeq: 77 })];
    const end = farewell === 'a reset' ? [first.callee.segment(RESET)] : [];
    const found = dissect([...first.packets, ...end, ...second.packets, ...second.caller.data(query(1))]);
    expect(found).toMatchObject({ openAtEnd: 1, messages: [query(1)], census: { links: { plain: 2 } } });
  });
});

describe('what is skipped', () => {
  /** The caller and the callee take turns. */
  function talk(...turns: (Buffer | string)[]) {
    const { caller, callee, opening } = openTcp(host(1), NODE, 1);
    return [...opening, ...turns.flatMap((turn, index) => (index % 2 ? callee : caller).data(Buffer.from(turn)))];
  }
  const CONNECT = headers('GNUTELLA CONNECT/0.6', { Upgrade: 'TLS/1.0' });
  const UPGRADE = headers(OK, { Connection: 'Upgrade' });
  const udp = (payload: Buffer | string) => [udpPacket(host(1), NODE, Buffer.from(payload))];
  const quoted = udpPacket(NODE, host(1), query(1));

  it.each([
    ['http', talk('GET /uri-res/N2R? HTTP/1.1\r\n\r\n', 'HTTP/1.1 404 No\r\n\r\n')],
    ['tls', talk(TLS_HELLO)],
    ['tls', talk(CONNECT, UPGRADE, Buffer.concat([UPGRADE, TLS_HELLO]), TLS_HELLO)],
    ['gnutella2', talk(CONNECT, headers(OK, { 'Content-Type': 'application/x-gnutella2' }), headers(OK))],
    ['refusedHandshake', talk(CONNECT, headers('GNUTELLA/0.6 503 Full'))],
    ['refusedHandshake', talk(CONNECT, headers(OK), headers('GNUTELLA/0.6 403 No'))],
    ['incompleteHandshake', talk(CONNECT, headers(OK))],
    ['badHandshake', talk('GNUTELLA CONNECT/0.4\n\n', 'GNUTELLA OK\n\n')],
    ['badHandshake', talk(`GNUTELLA CONNECT/0.6\r\n${'X: y\r\n'.repeat(3000)}`)],
    ['otherTcp', talk('SSH-2.0-OpenSSH\r\n')],
    ['noData', talk()],
    ['beganBeforeCapture', talk(query(1), hit(1)).slice(3)],
    ['gnutella2', udp('GND\x02\x01\x00\x01\x01')],
    ['dht', udp('d1:ad2:id20:')],
    ['dht', udp(encodeMessage(0x44, { muid: muid(1) }, Buffer.alloc(40)))],
    ['otherUdp', udp('M-SEARCH * HTTP/1.1\r\n')],
    ['icmp', [Buffer.concat([ipHeader(host(1).ip, NODE.ip, 1, 8 + quoted.length), Buffer.alloc(8), quoted])]],
    ['otherProtocol', [ipHeader(host(1).ip, NODE.ip, 2, 0)]],
    ['runt', [Buffer.of(0x45, 0, 0, 0), ipHeader(host(1).ip, NODE.ip, 6, 0)]],
    ['snapped', talk(CONNECT).map((packet) => packet.subarray(0, 54))],
  ])('counts all of it under %s (%#)', (reason, packets) => {
    const found = dissect(packets);
    expect(found.skipped).toEqual({ [reason]: packets.length });
    expect([found.messages, nonZero(found.census.udpMessages, 'messages')]).toEqual([[], {}]);
  });

  it('reads a link whose caller turns the upgrade to TLS down', () => {
    expect(dissect(talk(CONNECT, UPGRADE, headers(OK), query(1))).messages).toEqual([query(1)]);
  });

  it.each([
    ['bad compression', DEFLATE, Buffer.alloc(50, 0xff)],
    ['a message that is too long', {}, Buffer.alloc(23, 0x7f)],
  ])('gives a direction up after %s', (_name, confirmation, bytes) => {
    const { caller, packets } = link(host(1), { confirmation });
    expect(dissect([...packets, ...caller.data(bytes), ...caller.data(query(1))]).skipped).toEqual({ badStream: 2 });
  });
});

it('keeps time through disorder and a clock that is set back', () => {
  const packet = udpPacket(host(1), NODE, query(1));
  const after = (...pauses: number[]) => dissect([packet, ...pauses.flatMap((pause) => [pause, packet])]).nowMs;
  expect(after(100, -30, 50)).toBe(120);
  expect(after(100, -3_600_000, 50)).toBe(150);
});
