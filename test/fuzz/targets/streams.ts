// What cuts and inflates a stream must give the same wherever the chunks end.
import assert from 'node:assert/strict';
import { constants, deflateSync, inflateSync } from 'node:zlib';
import { compressDatagram, decodeDatagram } from '../../../src/wire/datagram.js';
import { FrameReader } from '../../../src/wire/frame-reader.js';
import { formatHeaderBlock, HeaderReader } from '../../../src/wire/handshake.js';
import { portableInflater } from '../../../src/wire/inflater.js';
import { peerInfoOf } from '../../../src/net/handshake/peer-info.js';
import { bytes, message } from '../../wire/support/bytes.js';
import * as gtk from '../../wire/support/gtk-gnutella-bytes.js';
import { HITS } from '../samples.js';
import { assertCount, assertSameBytes, attempt, piecesOf, target } from '../target.js';

const REQUEST = [
  'GNUTELLA CONNECT/0.6',
  'Listen-IP: 192.0.2.1:6346',
  'X-Try-Ultrapeers: 192.0.2.2:1 2024-06-01T12:00Z,\n\t[2001:db8::1]:2',
  'X-Features: IP/6.0, OSQH/0.1',
  '\nafter',
].join('\n');

const handshake = target('handshake', [gtk.HANDSHAKE_REPLY, REQUEST], (input) => {
  const reader = new HeaderReader();
  const pieces = piecesOf(input);
  let result: ReturnType<HeaderReader['push']>;
  while (!result && pieces.length > 0) result = attempt(() => reader.push(pieces.shift()!));
  const emptyLine = /\n\r*\n/.exec(input.toString('latin1', 0, 16_384));
  const expectedRest = emptyLine ? input.subarray(emptyLine.index + emptyLine[0].length) : undefined;
  assertSameBytes(result && Buffer.concat([result.rest, ...pieces]), expectedRest, 'what follows the block');
  if (!result) return false;

  const { block } = result;
  const info = peerInfoOf(block, {} as never, { ip: '192.0.2.1', port: 1 }, 'in');
  assertCount(info.degree, 'the degree', 200);
  assertCount(info.maxTtl, 'the TTL', 7);
  for (const { port } of block.endpoints('X-Try-Ultrapeers')) assertCount(port, 'a port', 65_535);
  assert.match(formatHeaderBlock('OK', { Echo: `[${info.userAgent}]` }), /^OK\r\n[^\r\n]+\r\n\r\n$/);
  return block.status !== undefined || block.connectVersion !== undefined;
});

const frames = target('frames', [bytes(gtk.PING, message(0xcd), gtk.PONG), bytes(HITS[0], message(0))], (input) => {
  const expected: Buffer[] = [];
  let rest = input;
  while (rest.length >= 23 && rest.length >= 23 + rest.readUInt32LE(19)) {
    expected.push(rest.subarray(0, 23 + rest.readUInt32LE(19)));
    rest = rest.subarray(expected.at(-1)!.length);
  }
  const reader = new FrameReader((frame) => assertSameBytes(frame, expected.shift(), 'a message'));
  const followed = attempt(() => piecesOf(input).map((piece) => reader.push(piece))) !== undefined;
  assert.equal(followed, rest.length < 23 || rest.readUInt32LE(19) <= 65_536);
  assert.equal(expected.length, 0);
  if (followed) assert.equal(reader.pendingBytes, rest.length);
  return followed;
});

const FLUSHED = { finishFlush: constants.Z_SYNC_FLUSH, chunkSize: 1024 };

// zlib-sync cannot be given a million streams, as it never frees one. The unit tests compare it with this engine.
const inflate = target(
  'inflate',
  [deflateSync(gtk.PONG, FLUSHED), deflateSync(Buffer.alloc(900, 'ab')), deflateSync('stored', { level: 0 })],
  (input) => {
    const inflater = portableInflater();
    const found = attempt(() => Buffer.concat(piecesOf(input).map((piece) => inflater.inflate(piece))));
    inflater.close();
    if (found) assertSameBytes(found, inflateSync(input, FLUSHED), 'the inflated bytes');
    return found !== undefined;
  },
);

const datagram = target('datagram', [gtk.CLAIM, compressDatagram(message(0x81, Buffer.alloc(200, 'hit')))], (input) => {
  const decoded = attempt(() => decodeDatagram(input));
  if (!decoded) return false;
  assert.equal(decoded.readUInt32LE(19), decoded.length - 23);
  assert(decoded[17] < 0x80 && decoded.length <= 23 + 65_536);
  return true;
});

export const STREAM_TARGETS = [handshake, frames, inflate, datagram];
