// How Gnutella's own messages tell of the DHT: in a servent's features, in pings and pongs, and in LIME/33.
import { type Endpoint, unpackEndpoints } from './address.js';
import { type Contact, encodeContacts, parseContacts } from './dht.js';
import { GgepBlock } from './ggep.js';
import { HEADER_LENGTH } from './message.js';
import { PONG_GGEP_AT } from './ping-pong.js';
import { BLANK_MUID, BODY_AT, encodeVendor } from './vendor.js';

/** Only an active node takes requests. A passive leaf keeps no table, and uses the contacts that its ultrapeers send. */
export type DhtMode = 'active' | 'passive' | 'passiveLeaf';

const DHT_FEATURES: Record<DhtMode, string> = { active: 'ADHT', passive: 'PDHT', passiveLeaf: 'LDHT' };

/** GGEP `DHT` holds two bytes of version, and then the mode as its place in this list. */
const MODES = [undefined, 'active', 'passive', 'passiveLeaf'] as const;

export const PASSIVE_PONG_MARK = Buffer.of(0, 0, MODES.indexOf('passive'));

export const modeInFeatures = (features: ReadonlyMap<string, number>): DhtMode | undefined =>
  MODES.find((mode) => mode && features.has(DHT_FEATURES[mode]));

export const modeInPong = (pong: Buffer): DhtMode | undefined =>
  MODES[GgepBlock.at(pong, PONG_GGEP_AT)?.getPlain('DHT')?.[2] ?? 0];

export const asksForDhtHosts = (ping: Buffer): boolean => GgepBlock.at(ping, HEADER_LENGTH)?.has('DHTIPP') ?? false;

/** When a ping asks for DHT hosts and no others, gtk-gnutella sends them as the plain list, `IPP`. */
export function dhtHostsInPong(pong: Buffer, { orPlainList = false } = {}): Endpoint[] {
  const ggep = GgepBlock.at(pong, PONG_GGEP_AT);
  return unpackEndpoints(ggep?.get('DHTIPP') ?? (orPlainList ? ggep?.get('IPP') : undefined), 4);
}

/** LIME/33, in which an ultrapeer gives contacts to a passive leaf. */
export const encodeDhtContacts = (contacts: readonly Contact[]): Buffer =>
  encodeVendor('dhtContacts', 1, { muid: BLANK_MUID }, encodeContacts(contacts));

export const parseDhtContacts = (message: Buffer): Contact[] => parseContacts(message.subarray(BODY_AT));
