import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import type { Clock } from '../../base/clock.js';
import { type Endpoint, formatEndpoint, type HostPort } from '../../wire/address.js';
import type { DialledLink, Network } from '../network.js';
import type { CallStore } from '../files/call-store.js';
import { Refusal } from '../handshake/refusal.js';

const MAX_REMEMBERED_HOSTS = 1000;
const MEMORY_MS = 86_400_000;

/**
 * Chooses how to dial. A first call is plain and offers the upgrade. A host that then says it has TLS is called with
 * TLS from the first byte next time, which is the only way to LimeWire's.
 */
export class Dialer {
  private readonly tlsHosts: ExpiringMap<true>;
  /** When each address last took a call and gave no link. A name's other addresses are then tried before it. */
  private readonly failedAt: ExpiringMap<number>;

  constructor(
    private readonly network: Network,
    private readonly clock: Clock,
    private readonly calls: CallStore | undefined,
  ) {
    this.tlsHosts = expiringMap(clock, MAX_REMEMBERED_HOSTS, MEMORY_MS);
    this.failedAt = expiringMap(clock, MAX_REMEMBERED_HOSTS, MEMORY_MS);
  }

  async dial(host: HostPort): Promise<DialledLink> {
    const failedAt = (address: Endpoint): number => this.failedAt.get(formatEndpoint(address)) ?? -1;
    const addresses = (await this.network.resolve(host)).sort((one, other) => failedAt(one) - failedAt(other));
    await this.calls?.sync();
    let answered: string | undefined;
    try {
      const link = await this.network.dial(addresses, (target) =>
        this.tlsHosts.has((answered = formatEndpoint(target))),
      );
      if (link.peer.info.takesTls) this.tlsHosts.set(answered!, true);
      return link;
    } catch (error) {
      if (answered === undefined) throw error;
      if (addresses.length > 1) this.failedAt.set(answered, this.clock.now());
      const mayBeTls =
        error instanceof Refusal && (error.reason === 'tlsFailed' || error.reason === 'handshakeTimeout');
      if (mayBeTls) this.tlsHosts.delete(answered);
      throw error;
    } finally {
      if (answered !== undefined) void this.calls?.sync();
    }
  }
}
