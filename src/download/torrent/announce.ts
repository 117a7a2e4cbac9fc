import bencode from 'bencode';
import { isRecord } from '../../base/state-file.js';
import { canonicalIp, ipFromBytes, type Endpoint, type Family } from '../../wire/address.js';
import { Malformed } from '../../wire/malformed.js';
import { Unfit } from '../source-errors.js';
import { checkBencode } from './bencode-guard.js';

export const PEERS_WANTED = 80;

export interface Announce {
  infoHash: Buffer;
  peerId: Buffer;
  port: number;
  uploaded: number;
  downloaded: number;
  left: number;
  event: 'started' | 'completed' | 'stopped' | undefined;
}

export interface AnnounceReply {
  peers: Endpoint[];
  intervalSeconds: number | undefined;
  minIntervalSeconds?: number | undefined;
}

/** A reply, and the address that it came from. */
export type TrackerAnswer = AnnounceReply & { trackerIp: string };

/** Unlike Gnutella's, BitTorrent's packed addresses have a big-endian port. */
function compactPeers(bytes: unknown, family: Family): Endpoint[] {
  if (!(bytes instanceof Uint8Array)) return [];
  const size = family === 4 ? 6 : 18;
  return Array.from({ length: Math.min(PEERS_WANTED, Math.floor(bytes.length / size)) }, (_, index) => {
    const item = Buffer.from(bytes.subarray(index * size, (index + 1) * size));
    return { ip: ipFromBytes(item.subarray(0, -2)), port: item.readUInt16BE(size - 2) };
  });
}

const textOf = (value: unknown): string => (value instanceof Uint8Array ? Buffer.from(value).toString() : '');
const numberOf = (value: unknown): number | undefined => (typeof value === 'number' ? value : undefined);

function listedPeers(list: readonly unknown[]): Endpoint[] {
  return list.slice(0, PEERS_WANTED).flatMap((peer) => {
    const ip = isRecord(peer) && canonicalIp(textOf(peer.ip));
    return ip && typeof peer.port === 'number' && peer.port > 0 && peer.port <= 0xffff ? { ip, port: peer.port } : [];
  });
}

const refusal = (reason: string): Unfit => new Unfit(`refused: ${reason.slice(0, 200)}`);

export function announceUrl(tracker: URL, { infoHash, peerId, event, ...counts }: Announce): URL {
  const escaped = (bytes: Buffer): string => bytes.toString('hex').replace(/../g, '%$&');
  const fields = { info_hash: escaped(infoHash), peer_id: escaped(peerId), ...counts, event };
  const query = Object.entries({ ...fields, compact: 1, numwant: PEERS_WANTED })
    .flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`))
    .join('&');
  const url = new URL(tracker);
  url.search += `${url.search ? '&' : ''}${query}`;
  return url;
}

/** Throws `Malformed`, or `Unfit` with the tracker's reason. */
export function parseHttpReply(body: Buffer): AnnounceReply {
  checkBencode(body);
  const reply = bencode.decode(body) as Record<string, unknown>;
  if (reply['failure reason'] !== undefined) throw refusal(textOf(reply['failure reason']));
  const peers = Array.isArray(reply.peers) ? listedPeers(reply.peers) : compactPeers(reply.peers, 4);
  return {
    peers: [...peers, ...compactPeers(reply.peers6, 6)],
    intervalSeconds: numberOf(reply.interval),
    minIntervalSeconds: numberOf(reply['min interval']),
  };
}

// BEP 15. Every request starts with a connection ID, an action and a transaction ID.
const ACTION = { connect: 0, announce: 1, error: 3 };
const EVENTS = [undefined, 'completed', 'started', 'stopped'];
const PROTOCOL_ID = Buffer.from('0000041727101980', 'hex');

export function encodeUdpConnect(transaction: Buffer): Buffer {
  return Buffer.concat([PROTOCOL_ID, Buffer.of(0, 0, 0, ACTION.connect), transaction]);
}

export function encodeUdpAnnounce(connection: Buffer, transaction: Buffer, announce: Announce): Buffer {
  const { infoHash, peerId } = announce;
  const packet = Buffer.concat([connection, Buffer.of(0, 0, 0, ACTION.announce), transaction, infoHash, peerId], 98);
  packet.writeBigUInt64BE(BigInt(announce.downloaded), 56);
  packet.writeBigUInt64BE(BigInt(announce.left), 64);
  packet.writeBigUInt64BE(BigInt(announce.uploaded), 72);
  packet.writeUInt32BE(EVENTS.indexOf(announce.event), 80);
  // The key, by which a tracker knows us after a change of address.
  peerId.copy(packet, 88, 16);
  packet.writeUInt32BE(PEERS_WANTED, 92);
  packet.writeUInt16BE(announce.port, 96);
  return packet;
}

function checkUdpReply(packet: Buffer, action: number, leastBytes: number): void {
  if (packet.length >= 8 && packet.readUInt32BE(0) === ACTION.error) throw refusal(packet.toString('utf8', 8));
  if (packet.length < leastBytes || packet.readUInt32BE(0) !== action) throw new Malformed('it is not BEP 15');
}

export function parseUdpConnection(packet: Buffer): Buffer {
  checkUdpReply(packet, ACTION.connect, 16);
  return packet.subarray(8, 16);
}

export function parseUdpReply(packet: Buffer, family: Family): AnnounceReply {
  checkUdpReply(packet, ACTION.announce, 20);
  return { peers: compactPeers(packet.subarray(20), family), intervalSeconds: packet.readUInt32BE(8) };
}
