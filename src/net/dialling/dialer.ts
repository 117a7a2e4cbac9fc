import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import type { Clock } from '../../base/clock.js';
import { formatEndpoint, type HostPort } from '../../wire/address.js';
import type { DialledLink, Network } from '../network.js';
import { Refusal } from '../handshake/refusal.js';

const MAX_TLS_HOSTS = 1000;
const TLS_MEMORY_MS = 86_400_000;

/**
 * Chooses how to dial. A first call is plain and offers the upgrade. A host that then says it has TLS is called with
 * TLS from the first byte next time, which is the only way to LimeWire's.
 */
export class Dialer {
  private readonly tlsHosts: ExpiringMap<true>;

  constructor(
    private readonly network: Network,
    clock: Clock,
  ) {
    this.tlsHosts = expiringMap(clock, MAX_TLS_HOSTS, TLS_MEMORY_MS);
  }

  async dial(host: HostPort): Promise<DialledLink> {
    const target = await this.network.resolve(host);
    const key = formatEndpoint(target);
    try {
      const link = await this.network.dial(target, this.tlsHosts.has(key));
      if (link.peer.info.takesTls) this.tlsHosts.set(key, true);
      return link;
    } catch (error) {
      const mayBeTls =
        error instanceof Refusal && (error.reason === 'tlsFailed' || error.reason === 'handshakeTimeout');
      if (mayBeTls) this.tlsHosts.delete(key);
      throw error;
    }
  }
}
