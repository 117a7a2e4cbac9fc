import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { constants, deflateSync } from 'node:zlib';
import * as frames from '../../../bench/replay/frames.js';
import { UserError } from '../../../src/base/errors.js';
import { CaptureReader, NotACapture } from '../../../src/capture/file/capture-reader.js';
import { Dissector } from '../../../src/capture/packets/dissector.js';
import { replayCapture } from '../../../src/capture/replay/replay.js';
import { defaultSettings } from '../../../src/settings/declarations.js';
import { uint16, uint32 } from '../../../src/wire/message.js';
import { encodeFragments, encodeFullAck } from '../../../src/wire/semi-reliable.js';
import { bytes, hex } from '../../wire/support/bytes.js';
import { CLAIM, PROXIED_QUERY } from '../../wire/support/gtk-gnutella-bytes.js';
import { HITS } from '../samples.js';
import { attempt, piecesOf, type Target } from '../target.js';

/** A whole replay builds a core, which costs as much as reading a hundred of these captures. */
const INPUTS_PER_REPLAY = 200;
/** These follow each other as if their files had been joined. */
const INPUTS_PER_DISSECTOR = 20;

/** A link that brings an OOB query and a hit for it, with two segments out of order. */
function link(callerIp: string, nodeIp: string, deflate: boolean) {
  const { caller, callee, opening } = frames.openTcp(
    { ip: callerIp, port: 1 },
    { ip: nodeIp, port: 6346 },
    0xffff_ffc0,
  );
  const messages = bytes(PROXIED_QUERY, PROXIED_QUERY.subarray(0, 16), 0x81, 5, HITS[0].subarray(18));
  const stream = deflate ? deflateSync(messages, { finishFlush: constants.Z_SYNC_FLUSH }) : messages;
  const handshake = [
    ...caller.data(bytes('GNUTELLA CONNECT/0.6\r\nX-Ultrapeer: True\r\n\r\n')),
    ...callee.data(bytes('GNUTELLA/0.6 200 OK\r\nX-Ultrapeer: True\r\n\r\n')),
    ...caller.data(bytes('GNUTELLA/0.6 200 OK\r\n', deflate ? 'Content-Encoding: deflate\r\n\r\n' : '\r\n')),
  ];
  return [
    ...opening.slice(0, 2),
    ...handshake,
    ...caller.data(stream, 70).reverse(),
    caller.segment(frames.FIN | frames.ACK),
  ];
}

function fragments() {
  const udp = frames.udpPacket({ ip: '192.0.2.1', port: 1 }, { ip: '192.0.2.2', port: 2 }, CLAIM).subarray(20);
  const fragment = (flagsAndOffset: string, part: Buffer) =>
    bytes(frames.ipHeader('192.0.2.1', '192.0.2.2', frames.UDP, part.length).fill(hex(flagsAndOffset), 6, 8), part);
  return [fragment('0003', udp.subarray(24)), fragment('2000', udp.subarray(0, 24))];
}

/** An IPv6 datagram behind a hop-by-hop header and a fragment header. */
function extended() {
  const udp = frames.udpPacket({ ip: '::1', port: 1 }, { ip: '::2', port: 2 }, CLAIM).subarray(40);
  return bytes(frames.ipHeader('::1', '::2', 0, 16 + udp.length), hex('2c00 010400000000 1100 0000 00000001'), udp);
}

function pcap(linkType: number, linkHeader: string, packets: Buffer[]) {
  const records = packets.map((packet) => bytes(hex(linkHeader), packet));
  const withHeaders = records.flatMap((record, at) => [frames.pcapRecordHeader(at * 10, record.length), record]);
  return bytes(frames.pcapHeader(linkType), ...withHeaders);
}

function pcapng(packets: Buffer[]) {
  const block = (type: number, ...parts: Buffer[]) => {
    const body = bytes(...parts);
    const padding = Buffer.alloc(-body.length & 3);
    const length = uint32(12 + body.length + padding.length);
    return bytes(uint32(type), length, body, padding, length);
  };
  return bytes(
    block(0x0a0d0d0a, hex('4d3c2b1a 01000000 ffffffffffffffff')),
    block(1, uint16(101), hex('0000 00000000 09000100 03000000 0e000800 0100000000000000')),
    ...packets.map((packet, at) => block(6, ...[0, 0, at, packet.length, packet.length].map(uint32), packet)),
    block(3, uint32(extended().length), extended()),
  );
}

/** A hit in semi-reliable fragments and their acknowledgement, through tunnels within tunnels. */
function tunnelled() {
  const [a, b] = [
    { ip: '192.0.2.1', port: 1 },
    { ip: '192.0.2.2', port: 4789 },
  ];
  const datagrams = encodeFragments(HITS[0], 1, 60).map((fragment) => frames.udpPacket(a, b, fragment));
  return [...datagrams, frames.udpPacket(b, a, encodeFullAck(1, datagrams.length))].map((packet) => {
    const gre = bytes(hex('1000 8847 00000001 00064140'), packet);
    const inner = bytes(
      hex('020000000001 020000000002 8864 1100 0001 0000 0021'),
      frames.ipHeader(a.ip, b.ip, 47, gre.length),
      gre,
    );
    return frames.udpPacket(a, b, bytes(hex('08000000 00000100'), inner));
  });
}

const RADIOTAP = '0000 0900 02000000 00 8801 0000 020000000001 020000000002 020000000003 0000 0000 aaaa03 000000 0800';

const SAMPLES = [
  pcap(127, RADIOTAP, [...tunnelled(), ...link('198.51.100.2', '203.0.113.1', false)]),
  pcap(101, '', [...link('198.51.100.1', '203.0.113.1', false), ...fragments()]),
  pcap(1, '020000000001 020000000002 8100 0001 0800', link('198.51.100.1', '203.0.113.1', true)),
  pcapng(link('2001:db8::1', '2001:db8::2', false)),
];

const ignore = () => undefined;
const onMessage = (_ends: unknown, _sender: unknown, message: Buffer) =>
  assert.equal(message.readUInt32LE(19), message.length - 23);

function dissect(dissector: Dissector, input: Buffer) {
  const { all, read, skipped, links } = dissector.census;
  const linksBefore = links.plain + links.deflated;
  const reader = new CaptureReader((frame) => dissector.add(frame));
  attempt(() => [piecesOf(input).map((piece) => reader.push(piece)), reader.end()], NotACapture);
  dissector.end();
  for (const unit of ['packets', 'bytes'] as const) {
    const counted = Object.values(skipped).reduce((sum, reason) => sum + reason[unit], read[unit]);
    assert.equal(counted, all[unit], `the ${unit} do not add up`);
  }
  assert(Number.isFinite(dissector.nowMs), 'the time is no number');
  return links.plain + links.deflated > linksBefore;
}

async function replay(input: Buffer) {
  const settings = { ...defaultSettings(), maxRoutes: 100 };
  const options = { name: 'input', node: [], settings, seed: 1, claimer: 'osqh', loss: 0, roundTripMs: 100 } as const;
  await replayCapture(Readable.from([input]), options).catch((error) => {
    if (!(error instanceof UserError)) throw error;
  });
}

export const capture: Target = {
  name: 'capture',
  samples: SAMPLES,
  start() {
    let dissector: Dissector;
    let inputs = 0;
    return async (input) => {
      if (inputs % INPUTS_PER_DISSECTOR === 0) {
        dissector = new Dissector({ onHandshake: ignore, onLinkUp: ignore, onMessage, onLinkDown: ignore });
      }
      if (inputs++ % INPUTS_PER_REPLAY === 0) await replay(Buffer.from(input));
      return dissect(dissector, input);
    };
  },
};
