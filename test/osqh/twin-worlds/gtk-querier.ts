// A querier that does what gtk-gnutella was seen to do. It shares no code with the node's own claiming side.
import { ACKNOWLEDGED_OOB, claim, EMPTY, muidOf, nameOf, packed, query } from '../../support/core-messages.js';
import { ackOf, fieldsOf, gta, isGta, messageIn } from '../../support/gta.js';

const ENOUGH_FOR_A_LEAF = 50;
const TOKEN = Buffer.from('tokn');

export class GtkQuerier {
  /** By MUID. */
  results = new Map();
  /** It keeps a push route only for a hit that came by TCP. */
  pushRoutes = new Set();
  fragments = new Map();
  sequence = 0;

  /** `world` has `sendByTcp`, `sendByUdp` and `onHit`. */
  constructor(address, isForLeaf, world) {
    Object.assign(this, { address, isForLeaf, world });
  }

  search(leafMuid, text) {
    const muid = Buffer.from(leafMuid);
    packed(this.address).copy(muid, 0, 0, 4);
    packed(this.address).copy(muid, 13, 4);
    this.results.set(muid.toString('hex'), 0);
    this.world.sendByTcp(query({ muid, text, flags: ACKNOWLEDGED_OOB, hops: +this.isForLeaf, fields: { SO: EMPTY } }));
  }

  push(message) {
    if (this.pushRoutes.has(message.toString('hex', 23, 39))) this.world.sendByTcp(message);
  }

  onMessage(message) {
    if (nameOf(message) !== 'hit') return;
    this.pushRoutes.add(message.subarray(-16).toString('hex'));
    this.take(message);
  }

  onDatagram(datagram, from) {
    if (!isGta(datagram)) return;
    const { flags, sequence, part, count } = fieldsOf(datagram);
    const key = `${from.ip}/${sequence}`;
    const parts = this.fragments.get(key) ?? [];
    if (count === 0) {
      if (flags & 2) this.report(sequence, parts, from);
      return;
    }
    if (flags & 2) this.world.sendByUdp(ackOf(datagram), from);
    if (parts[part - 1]) return;
    parts[part - 1] = datagram;
    this.fragments.set(key, parts);
    if (parts.filter(Boolean).length < count) return;
    const message = messageIn(...parts);
    if (nameOf(message) === 'LIME/12v3') this.onIndication(message, from);
    // It takes a third party's hit for alien or spam below 2 hops.
    else if (nameOf(message) === 'hit' && message[18] >= 2 && message.includes(TOKEN)) this.take(message);
  }

  report(sequence, parts, to) {
    if (parts.length === 0) this.world.sendByUdp(gta(0, sequence, 0, 0), to);
    parts.forEach((fragment) => this.world.sendByUdp(ackOf(fragment), to));
  }

  onIndication(message, from) {
    const muid = muidOf(message);
    if (this.isForLeaf && this.results.get(muid.toString('hex')) >= ENOUGH_FOR_A_LEAF) return;
    const count = Math.min(message[31], this.isForLeaf ? 254 : 50);
    this.world.sendByUdp(gta(2, ++this.sequence, 1, 1, claim(muid, count, { token: TOKEN, ttl: 9 })), from);
  }

  take(hit) {
    const key = muidOf(hit).toString('hex');
    this.results.set(key, this.results.get(key) + hit[23]);
    this.world.onHit(hit);
  }
}
