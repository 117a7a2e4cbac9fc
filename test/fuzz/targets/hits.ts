import assert from 'node:assert/strict';
import { hitDatagram, stampObstacle } from '../../../src/osqh/stamping.js';
import { identityOf, parseEntries, parseTrailer, pushProxiesOf, responderOf } from '../../../src/wire/hit.js';
import { payloadOf } from '../../../src/wire/message.js';
import { bytes, message } from '../../wire/support/bytes.js';
import { readHit, type ReferenceField } from '../reference.js';
import { HITS } from '../samples.js';
import { assertCount, attempt, target } from '../target.js';

const hit = target('hit', HITS.map(payloadOf), (input) => {
  const whole = message(0x81, input);
  const trailer = attempt(() => parseTrailer(whole));
  assert.equal(trailer !== undefined, readHit(whole) !== undefined, 'the readings differ on whether it has a trailer');
  const entries = attempt(() => parseEntries(whole));
  if (!entries) return false;
  assert.equal(entries.length, input[0]);
  for (const { size } of entries) assertCount(size, 'a size');
  attempt(() => [identityOf(whole), responderOf(whole, trailer), pushProxiesOf(trailer)]);
  return true;
});

const TOKEN = '\0\xc3tok';
const PROXY = { endpoint: { ip: '203.0.113.1', port: 6346 }, packed: '\xcb\x00\x71\x01\xca\x18' };

const named = (fields: ReferenceField[], id: string) => fields.filter((field) => field.id === id);
const others = (fields: ReferenceField[]) =>
  fields.filter(({ id }) => id !== 'SO' && id !== 'PUSH').map(({ stored }) => stored);

/** Both hits are read by the reference, never by the code that stamps them. */
const stamping = target('stamping', HITS.map(payloadOf), (input) => {
  const original = message(0x81, input);
  if (
    stampObstacle(
      original,
      attempt(() => parseTrailer(original)),
    )
  )
    return false;
  const before = readHit(original)!;
  const stamped = hitDatagram(original, {
    token: bytes(TOKEN),
    pushProxy: () => PROXY.endpoint,
    own: false,
    relayedHeader: [1, 2],
  });
  const after = readHit(stamped)!;
  assert(payloadOf(original).equals(input), 'the original was changed');
  assert(!before.fields.some(({ id }) => id === 'SB' || id === 'SIG'), 'a signed hit was stamped');
  assert.deepEqual([stamped[17], stamped[18], stamped.readUInt32LE(19)], [1, 2, stamped.length - 23]);
  assert.deepEqual(after.otherParts, before.otherParts);
  assert.deepEqual(after.flags, [before.flags[0] | 0x20, before.flags[1] | 0x20]);
  assert.deepEqual(others(after.fields), others(before.fields));
  assert.deepEqual(
    named(after.fields, 'SO').map(({ stored }) => stored),
    [`\x02SO\x45${TOKEN}`],
  );

  const [[oldProxies], [proxies]] = [named(before.fields, 'PUSH'), named(after.fields, 'PUSH')];
  if (proxies?.stored === oldProxies?.stored) return true;
  assert(before.flags[0] & before.flags[1] & 1, 'a responder that is not firewalled gained a proxy');
  if (!oldProxies?.encoded) assert.equal(proxies.value, (oldProxies?.value ?? '') + PROXY.packed);
  return true;
});

export const HIT_TARGETS = [hit, stamping];
