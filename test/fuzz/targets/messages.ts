import assert from 'node:assert/strict';
import { QueryHashes } from '../../../src/routing/qrp/query-hashes.js';
import { QrpReceiver } from '../../../src/routing/qrp/qrp-receiver.js';
import { parseBye } from '../../../src/wire/bye.js';
import { cobsDecode, cobsEncode } from '../../../src/wire/cobs.js';
import { GgepBlock, MAX_GGEP_FIELDS } from '../../../src/wire/ggep.js';
import { indexKeys, isQrpWord, queryWords } from '../../../src/wire/keywords.js';
import { payloadOf } from '../../../src/wire/message.js';
import { encodePong, parsePing, parsePong } from '../../../src/wire/ping-pong.js';
import { encodePush, parsePush } from '../../../src/wire/push.js';
import { oobEndpoint, parseQuery, withQueryGgep } from '../../../src/wire/query.js';
import { encodeClaim, encodeIndication, parseVendor } from '../../../src/wire/vendor.js';
import { bytes, hex, message, MUID } from '../../wire/support/bytes.js';
import { readBlocks } from '../reference.js';
import * as samples from '../samples.js';
import { assertCount, assertSameBytes, attempt, target } from '../target.js';

const cobs = target(
  'cobs',
  [hex('03 11 22 02 33'), hex('01 01 02 05'), bytes(0xff, 'x'.repeat(254), 2, 7)],
  (input) => {
    const stuffed = cobsEncode(input);
    assert(!stuffed.includes(0) && stuffed.length <= input.length + 1 + input.length / 254);
    assertSameBytes(cobsDecode(stuffed), input, 'the round trip');
    return attempt(() => cobsDecode(input)) !== undefined;
  },
);

const ggep = target('ggep', samples.BLOCKS, (input) => {
  const { fields, rest } = readBlocks(input.toString('latin1'));
  const block = GgepBlock.at(input, 0);
  // A broken block at the end may reach the limit before it is found to be broken. A field takes three bytes or more.
  const mostFields = fields.length + (rest[0] === '\xc3' ? Math.floor(rest.length / 3) : 0);
  if (!block && mostFields > MAX_GGEP_FIELDS) return false;
  assertCount(fields.length, 'the number of fields', MAX_GGEP_FIELDS);
  assert.deepEqual([block?.ids ?? [], input.length - (block?.end ?? 0)], [fields.map(({ id }) => id), rest.length]);
  if (!block) return false;
  const readable = block.ids.map((id) => {
    const [value, first] = [attempt(() => block.get(id)), fields.find((field) => field.id === id)!];
    if (!first.encoded) assert.equal(value?.toString('latin1'), first.value);
    return value !== undefined;
  });
  return readable.every(Boolean);
});

const query = target('query', samples.QUERIES.map(payloadOf), (input) => {
  const original = message(0x80, input);
  const parsed = attempt(() => parseQuery(original));
  if (!parsed) return false;
  attempt(() => oobEndpoint(original, parsed));
  for (const sha1 of parsed.sha1s) assert.match(sha1, /^[A-Z2-7]{32}$/);

  // What an OOB proxy does to it.
  const rewritten = attempt(() => withQueryGgep(original, parsed, { SO: true }));
  if (!rewritten) return false;
  const proxied = parseQuery(rewritten);
  assert.deepEqual(
    [proxied.text, proxied.flags, proxied.sha1s, proxied.hasXml, proxied.ggep?.get('SO')?.length],
    [parsed.text, parsed.flags, parsed.sha1s, parsed.hasXml, 0],
  );
  return true;
});

const NAMES = ['Lunar Survey_2.pdf', 'Straße ÉCOLE søren', '日本語かなｶﾞｲﾄﾞ', 'ΟΔΟΣ Ёлка', '한국어 हिन्दी'];

const keywords = target('keywords', NAMES, (input) => {
  const text = input.toString('utf8', 0, 255);
  const words = queryWords(text);
  assert.equal(new Set(words).size, words.length);
  for (const word of words) assert.match(word, /^[\p{L}\p{Nd}\p{Mn}]+$/u);
  const keys = new Set(indexKeys(text));
  assert(
    words.every((word) => keys.has(word) === isQrpWord(word)),
    'a file is not indexed under its own word',
  );
  return new QueryHashes(words, []).words.length > 0;
});

const VENDOR_MESSAGES = [...samples.CLAIMS, ...samples.OFFERS, ...samples.LINK_VENDOR_MESSAGES];

const vendor = target('vendor', VENDOR_MESSAGES.map(payloadOf), (input) => {
  const parsed = attempt(() => parseVendor(message(0x31, input)));
  if (parsed?.kind === 'claim') assert.deepEqual(parseVendor(encodeClaim(MUID, parsed)), parsed);
  if (parsed?.kind === 'indication') assert.deepEqual(parseVendor(encodeIndication(MUID, parsed)), parsed);
  if (parsed?.kind === 'claim') assertCount(parsed.token?.length, "the token's length", 16);
  if (parsed?.kind === 'udpConnectBack') assert.equal(parsed.pingMuid.length, 16);
  return parsed !== undefined && parsed.kind !== 'unknown';
});

const ping = target('ping', samples.PINGS.map(payloadOf), (input) =>
  Boolean(attempt(() => parsePing(message(0x00, input)))?.wantsHosts.length),
);

const pong = target('pong', samples.PONGS.map(payloadOf), (input) => {
  const parsed = attempt(() => parsePong(message(0x01, input)));
  if (parsed) assert.deepEqual(parsePong(encodePong({ muid: MUID }, { ...parsed, hosts: [] })).host, parsed.host);
  return parsed !== undefined;
});

const push = target('push', samples.PUSHES.map(payloadOf), (input) => {
  const parsed = attempt(() => parsePush(message(0x40, input)));
  if (parsed) assert.deepEqual(parsePush(encodePush({ muid: MUID }, parsed)), parsed);
  return parsed !== undefined;
});

const bye = target('bye', [payloadOf(samples.BYE)], (input) => {
  const parsed = attempt(() => parseBye(message(0x02, input)));
  if (parsed) assert.match(parsed.reason, /^[^\0\r\n]{0,200}$/);
  return parsed !== undefined;
});

/** An input is a row of payloads, each after a byte that gives its length. */
const QRP_SERIES = samples.QRP_UPDATES.map((payloads) => bytes(...payloads.flatMap((one) => [one.length, one])));

const qrp = target('qrp', QRP_SERIES, (input) => {
  const receiver = new QrpReceiver(0);
  let tables = 0;
  attempt(() => {
    for (let at = 0; at < input.length; at += 1 + input[at]) {
      const table = receiver.receive(message(0x30, input.subarray(at + 1, at + 1 + input[at])), 0);
      if (typeof table !== 'object') continue;
      assertCount(table.bits, "the table's bits", 21);
      table.forEachSet((slot) => assert(slot < table.slots && table.isSet(slot)));
      tables++;
    }
  });
  receiver.close();
  return tables > 0;
});

export const MESSAGE_TARGETS = [cobs, ggep, query, keywords, vendor, ping, pong, push, bye, qrp];
