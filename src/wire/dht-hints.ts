// How Gnutella's own messages tell of the DHT: in a servent's features, and in GGEP fields of pings and pongs.
import { type Endpoint, unpackEndpoints } from './address.js';
import { GgepBlock } from './ggep.js';
import { HEADER_LENGTH } from './message.js';
import { PONG_GGEP_AT } from './ping-pong.js';

/** Only an active node takes requests. A passive leaf keeps no table, and uses the contacts that its ultrapeers send. */
export type DhtMode = 'active' | 'passive' | 'passiveLeaf';

export const DHT_FEATURES: Record<DhtMode, string> = { active: 'ADHT', passive: 'PDHT', passiveLeaf: 'LDHT' };

/** GGEP `DHT` holds two bytes of version, and then the mode as its place in this list. */
const MODES = [undefined, 'active', 'passive', 'passiveLeaf'] as const;

export const PASSIVE_PONG_MARK = Buffer.of(0, 0, MODES.indexOf('passive'));

export const modeInFeatures = (features: ReadonlyMap<string, number>): DhtMode | undefined =>
  MODES.find((mode) => mode && features.has(DHT_FEATURES[mode]));

export const modeInPong = (pong: Buffer): DhtMode | undefined =>
  MODES[GgepBlock.at(pong, PONG_GGEP_AT)?.getPlain('DHT')?.[2] ?? 0];

export const asksForDhtHosts = (ping: Buffer): boolean => GgepBlock.at(ping, HEADER_LENGTH)?.has('DHTIPP') ?? false;

/** The answer to a ping that asked for DHT hosts and for no others. gtk-gnutella lists them under `IPP`. */
export function dhtHostsInPong(pong: Buffer): Endpoint[] {
  const ggep = GgepBlock.at(pong, PONG_GGEP_AT);
  return unpackEndpoints(ggep?.get('DHTIPP') ?? ggep?.get('IPP'), 4);
}
