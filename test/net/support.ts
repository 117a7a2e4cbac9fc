import type { Endpoint } from '../../src/wire/address.js';
import { ipv6Field } from '../../src/wire/address-field.js';
import { encodeHit, type NewHit } from '../../src/wire/hit-writer.js';
import { encodeMessage, kindOf, muidOf } from '../../src/wire/message.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { newMuid, type ScriptedPeer } from '../support/scripted-peer.js';

export const SHA1 = 'PLSTHIPQGSSZTS5FJUPAKUZWUGYQYPFB';
export const RESPONDER = { ip: '127.0.0.77', port: 6346 };

export function query(text = 'blue moon') {
  return encodeQuery({ muid: newMuid(), ttl: 3, hops: 1 }, { text });
}

export function oobQuery(querier: Endpoint) {
  return encodeQuery(
    { muid: markOobMuid(newMuid(), querier), ttl: 3, hops: 2 },
    { text: 'blue moon', flags: QueryFlag.oob, ggep: { SO: true, 6: ipv6Field(querier.ip) } },
  );
}

export function hitFor(query: Buffer, fields: Partial<NewHit> = {}) {
  const entries = [{ index: 1, size: 1000, name: 'blue moon.ogg', sha1: SHA1 }];
  return encodeHit({ muid: muidOf(query), ttl: 5 }, { responder: RESPONDER, guid: newMuid(), entries, ...fields });
}

/** Of a type that the node skips. */
export function filler(payloadLength: number) {
  return encodeMessage(0xcd, { muid: newMuid() }, Buffer.alloc(payloadLength));
}

/** Sends a query through the node, and gives it as the responder got it. */
export function forward(message: Buffer, from: ScriptedPeer, to: ScriptedPeer) {
  from.send(message);
  return to.take(kindOf(message), message);
}

/** A query one way and its hit the other. */
export async function exchange(searcher: ScriptedPeer, responder: ScriptedPeer) {
  const hit = hitFor(await forward(query(), searcher, responder));
  return { sent: hit, received: await forward(hit, responder, searcher) };
}
