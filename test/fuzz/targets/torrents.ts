import assert from 'node:assert/strict';
import { Unfit } from '../../../src/download/source-errors.js';
import { parseHttpReply, parseUdpReply } from '../../../src/download/torrent/announce.js';
import { readMetainfo } from '../../../src/download/torrent/metainfo.js';
import { PeerFrames } from '../../../src/download/torrent/peer-frames.js';
import { Malformed } from '../../../src/wire/malformed.js';
import { bytes, hex } from '../../wire/support/bytes.js';
import { assertCount, attempt, piecesOf, target } from '../target.js';

const PIECES = `12:piece lengthi16384e6:pieces20:${'h'.repeat(20)}`;
const TORRENTS = [
  `d8:announce15:http://a.test/a4:infod6:lengthi1000e4:name5:a.txt${PIECES}e8:url-listl14:http://a.test/ee`,
  `d8:encoding3:GBK4:infod5:filesld6:lengthi5e4:pathl2:ab1:ceed4:attr1:p6:lengthi0e4:pathl1:deee4:name1:n${PIECES}ee`,
];

const torrent = target('torrent', TORRENTS, async (input) => {
  const metainfo = await readMetainfo(input).catch((error) => {
    if (!(error instanceof Malformed)) throw error;
  });
  if (!metainfo) return false;
  for (const { path, length } of metainfo.content.files) {
    assertCount(length, "a file's length");
    for (const step of path) assert.doesNotMatch(step, /[/\\\0]|^\.{0,2}$/);
  }
  for (const url of [...metainfo.trackers, ...metainfo.webSeeds]) assert.equal(typeof url, 'string');
  return true;
});

const TRACKER_REPLIES = [
  bytes('d8:intervali1800e5:peers6:', hex('c0000201 1ae1'), '6:peers618:', Buffer.alloc(18, 1), 'e'),
  'd12:min intervali60e5:peersld2:ip9:192.0.2.14:porti6881eeee',
  hex('00000001 01020304 00000708 00000001 00000002 c0000201 1ae1'),
];

const tracker = target('tracker', TRACKER_REPLIES, (input) => {
  const reply = attempt(() => (input[0] === 0 ? parseUdpReply(input, 4) : parseHttpReply(input)), Unfit);
  for (const { port } of reply?.peers ?? []) assertCount(port, 'a port', 65_535);
  return reply !== undefined;
});

const GREETING = bytes('\x13BitTorrent protocol', Buffer.alloc(48));
const PEER_MESSAGES = [
  '00000002 05 ff 00000001 01 00000000 00000005 04 00000001',
  '0000000a 07 00000001 00000000 aa 00000002 14 00',
];

const peerWire = target('torrent-peer', PEER_MESSAGES.map(hex), (input) => {
  const read = (pieces: Buffer[]) => {
    const frames = new PeerFrames();
    return attempt(() => [GREETING, ...pieces].flatMap((piece) => frames.push(piece)).slice(1));
  };
  const frames = read([input]);
  assert.deepEqual(read(piecesOf(input)), frames);
  for (const frame of frames ?? []) assert(frame.readUInt32BE() === frame.length - 4 && frame[4] <= 8);
  return frames !== undefined;
});

export const TORRENT_TARGETS = [torrent, tracker, peerWire];
