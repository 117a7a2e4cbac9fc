import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Dissector } from '../../../src/capture/packets/dissector.js';
import { Rewriter } from '../../../src/capture/play/rewrite/rewriter.js';
import { StandIns } from '../../../src/capture/play/rewrite/stand-ins.js';
import { isLabAddress } from '../../../src/capture/play/target.js';
import { readCaptures } from '../../../src/capture/read-captures.js';
import { inputsOf } from '../../../src/capture/file/input.js';
import { readIpv4, unpackEndpoints } from '../../../src/wire/address.js';
import { GgepBlock } from '../../../src/wire/ggep.js';
import { isSigned, parseEntries, parseTrailer, pushProxiesOf, responderOf } from '../../../src/wire/hit.js';
import { encodeHit } from '../../../src/wire/hit-writer.js';
import { unlessMalformed } from '../../../src/wire/malformed.js';
import { kindOf, withPayload } from '../../../src/wire/message.js';
import { parsePong } from '../../../src/wire/ping-pong.js';
import { parsePush } from '../../../src/wire/push.js';
import { oobEndpoint, parseQuery } from '../../../src/wire/query.js';
import { encodeMessagesSupported, parseVendor } from '../../../src/wire/vendor.js';
import { recordedPath } from '../recorded.js';
import { GUID, strangerMessages } from './strangers.js';

const { query, played, leftOut, tracesIn } = strangerMessages({ ip: '198.19.77.99', port: 6346 });
const OWN = { sender: { ip: '127.0.0.5', port: 5555 }, querier: { ip: '127.0.0.6', port: 6666 } };
const rewriter = new Rewriter(['203.0.113.2']);
const rewrite = (message: Buffer, own = OWN) => rewriter.rewrite(message, own)!;

/** Every address that a node would read from the message. */
function addressesIn(message: Buffer): string[] {
  const inLists = [...message.keys()].flatMap((at) => {
    const block = GgepBlock.at(message, at);
    const list = (id: string) => unlessMalformed(() => unpackEndpoints(block?.get(id), id.endsWith('6') ? 6 : 4)) ?? [];
    return ['IPP', 'IPP6', 'PUSH', 'PUSH6', 'ALT', 'ALT6'].flatMap(list);
  });
  const own = {
    pong: () => parsePong(message).host,
    push: () => parsePush(message).downloader,
    query: () => oobEndpoint(message, parseQuery(message)),
    queryHit: () => responderOf(message, parseTrailer(message)),
  }[kindOf(message) as string]?.();
  return [readIpv4(message, 0), ...[own ?? [], inLists].flat().map(({ ip }) => ip)];
}

const isHarmless = (ip: string) => /^(127\.0\.0\.[56]$|192\.0\.2\.|198\.51\.100\.|203\.0\.113\.|2001:db8:)/.test(ip);

it.each(Object.entries({ query, ...played }))('leaves no trace of the stranger in %s', (_, message) => {
  // Without the MUID too, or that alone would satisfy this check of the check.
  expect(tracesIn(kindOf(message) === 'query' ? message : message.subarray(16))).not.toEqual([]);
  expect(tracesIn(rewrite(message))).toEqual([]);
  expect(addressesIn(rewrite(message)).filter((ip) => !isHarmless(ip))).toEqual([]);
});

it.each(Object.entries(leftOut))('leaves out %s', (_, message) => expect(rewrite(message)).toBeUndefined());

it('names only its own and documentation addresses, however a message is damaged', () => {
  const edit = fc.record({ at: fc.nat(), removed: fc.nat(3), added: fc.uint8Array({ maxLength: 3 }) });
  let rewritten = 0;
  fc.assert(
    fc.property(fc.constantFrom(...Object.values(played)), fc.array(edit, { maxLength: 4 }), (message, edits) => {
      const payload = [...message.subarray(23)];
      for (const { at, removed, added } of edits) payload.splice(at % (payload.length + 1), removed, ...added);
      const result = unlessMalformed(() => rewrite(withPayload(message, Buffer.from(payload))));
      if (!result) return;
      rewritten++;
      expect(addressesIn(result).filter((ip) => !isHarmless(ip))).toEqual([]);
    }),
    { numRuns: 1000, seed: 1 },
  );
  expect(rewritten).toBeGreaterThan(600);
});

it("gives an OOB query the player's address, in either family", () => {
  const sentTo = (message: Buffer) => oobEndpoint(message, parseQuery(message));
  expect(sentTo(rewrite(played['an IPv6 query']))).toEqual(OWN.querier);
  const querier = { ip: '::1', port: 7777 };
  expect(sentTo(rewrite(query, { sender: querier, querier }))).toEqual(querier);
});

it('keeps what decides the way of a hit: its size, entries, proxies and signature', () => {
  const entries = [{ index: 1, size: 2 ** 33, name: 'blue mön.ogg', sha1: 'A'.repeat(32) }];
  const ggep = { PUSH: Buffer.from('c6134d63ca18c6134d64ca18', 'hex'), SB: true, SIG: Buffer.alloc(46, 1) };
  const responder = { ip: '198.19.77.99', port: 1 };
  const hit = encodeHit({ muid: GUID, hops: 1 }, { responder, guid: GUID, entries, ggep, xml: Buffer.alloc(900, 2) });
  const result = rewrite(hit);
  expect([result.length, parseEntries(result), isSigned(parseTrailer(result)!)]).toEqual([hit.length, entries, true]);
  expect(pushProxiesOf(parseTrailer(result)).map(({ port }) => port)).toEqual([6346, 6346]);
});

it('keeps the size of each query and hit in a capture of real traffic', async () => {
  const messages: Buffer[] = [];
  const ignore = () => undefined;
  const onMessage = (_ends, _sender, message: Buffer) => void messages.push(Buffer.from(message));
  const dissector = new Dissector({ onHandshake: ignore, onLinkUp: ignore, onLinkDown: ignore, onMessage });
  await readCaptures(inputsOf([recordedPath('ethernet.pcap')]), dissector);
  const searching = messages.filter((message) => kindOf(message).startsWith('query'));
  expect(searching.length).toBeGreaterThan(0);
  expect(searching.map((message) => rewrite(message).length)).toEqual(searching.map(({ length }) => length));
});

it('gives no stranger the address of the target or of a played neighbour', () => {
  const taken = Array.from({ length: 254 }, (_, at) => [`203.0.113.${at + 1}`, `198.51.100.${at + 1}`]).flat();
  const standIns = new StandIns(taken);
  const prefixes = taken.map((_, at) =>
    standIns
      .for(Buffer.of(198, 19, at >> 8, at))
      .subarray(0, 3)
      .join('.'),
  );
  expect(new Set(prefixes)).toEqual(new Set(['192.0.2']));
});

it('offers no connect-back, for which the target would wait in vain', () => {
  const supported = encodeMessagesSupported(['tcpConnectBack', 'udpConnectBack', 'hopsFlow']);
  expect(parseVendor(rewrite(supported))).toMatchObject({ kinds: new Set(['hopsFlow']) });
});

it.each([
  [true, ['127.0.0.1', '10.1.2.3', '172.31.0.1', '192.168.0.1', '192.0.2.1', '198.51.100.1', '203.0.113.255']],
  [true, ['::1', 'fd00::1', '2001:db8::1', '3fff::1', '::ffff:10.0.0.1']],
  [false, ['0.0.0.0', '172.32.0.1', '192.0.3.1', '198.18.0.1', '100.64.0.1', '169.254.0.1', '224.0.0.1']],
  [false, ['::', 'fe80::1', '2001:db9::1', '::ffff:198.18.0.1', '64:ff9b::a00:1', '2002:a00:1::']],
])('says %s when asked whether these may be played against: %j', (expected, ips) => {
  expect(ips.map(isLabAddress)).toEqual(ips.map(() => expected));
});
