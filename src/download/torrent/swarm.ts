import type { Random } from '../../base/random.js';
import { VERSION } from '../../base/version.js';

/** What the peers and trackers of one torrent have in common. */
export class Swarm {
  readonly peerId: Buffer;
  /** In hex. Two hosts that dial each other at once need only one of the connections. */
  readonly connectedIds = new Set<string>();
  uploaded = 0;

  constructor(
    readonly infoHash: Buffer,
    random: Random,
  ) {
    const version = VERSION.replace(/\D/g, '').padEnd(4, '0').slice(0, 4);
    this.peerId = Buffer.from(`-OQ${version}-${random.bytes(6).toString('hex')}`);
  }
}
