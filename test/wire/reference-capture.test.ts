import { expect, test } from 'vitest';
import { CaptureReader } from '../../src/capture/file/capture-reader.js';
import { Dissector } from '../../src/capture/packets/dissector.js';
import { parseEntries, parseTrailer } from '../../src/wire/hit.js';
import { kindOf } from '../../src/wire/message.js';
import { parsePing, parsePong } from '../../src/wire/ping-pong.js';
import { parseQrp } from '../../src/wire/qrp.js';
import { parseQuery } from '../../src/wire/query.js';
import { parseVendor } from '../../src/wire/vendor.js';
import { HIT_TARGETS } from '../fuzz/targets/hits.js';
import { referenceCapture } from '../support/reference-capture.js';

test("every message on a gtk-gnutella's links is read, and every hit takes a stamp", ({ skip }) => {
  const messages: Buffer[] = [];
  const ignore = () => undefined;
  const onMessage = (_ends: unknown, _sender: unknown, message: Buffer) => void messages.push(Buffer.from(message));
  const dissector = new Dissector({ onHandshake: ignore, onLinkUp: ignore, onMessage, onLinkDown: ignore });
  new CaptureReader((frame) => dissector.add(frame)).push(referenceCapture(skip));
  const all = (kind: string) => messages.filter((message) => kindOf(message) === kind);

  const parsers = { ping: parsePing, pong: parsePong, query: parseQuery, qrp: parseQrp, vendor: parseVendor };
  const counts = Object.entries(parsers).map(([kind, parse]) => all(kind).map((message) => parse(message)).length);
  expect(counts).toEqual([14, 11, 374, 12, 22]);
  const hits = all('queryHit');
  expect(hits.flatMap(parseEntries).filter(({ sha1 }) => sha1)).toHaveLength(393);
  expect(hits.filter(parseTrailer)).toHaveLength(118);
  for (const { start } of HIT_TARGETS) expect(hits.filter((hit) => start()(hit.subarray(23)))).toHaveLength(118);
});
