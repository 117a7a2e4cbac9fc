import { encodePing } from '../../wire/ping-pong.js';
import type { Peer } from '../peer.js';

export const PING_WHEN_SILENT_MS = 30_000;
export const CLOSE_WHEN_SILENT_MS = 120_000;
/** An ultrapeer is asked for fresh pongs this often. */
const REFRESH_MS = 60_000;
const REFRESH_TTL = 3;

/** Pings the neighbours, and finds those that have gone silent. */
export class KeepAlive {
  private readonly pingedAt = new WeakMap<Peer, number>();

  constructor(private readonly newMuid: () => Buffer) {}

  ping(peer: Peer, now: number): void {
    this.pingedAt.set(peer, now);
    peer.send(encodePing({ muid: this.newMuid(), ttl: peer.isLeaf ? 1 : REFRESH_TTL }));
  }

  /** False once the peer has been silent for too long. */
  check(peer: Peer, now: number): boolean {
    const silentMs = now - peer.lastHeardAt;
    if (silentMs >= CLOSE_WHEN_SILENT_MS) return false;
    const sincePingMs = now - (this.pingedAt.get(peer) ?? peer.connectedAt);
    const isDue = Math.min(silentMs, sincePingMs) >= PING_WHEN_SILENT_MS || (!peer.isLeaf && sincePingMs >= REFRESH_MS);
    if (isDue) this.ping(peer, now);
    return true;
  }
}
