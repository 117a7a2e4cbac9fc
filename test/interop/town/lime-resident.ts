import type { Endpoint } from '../../../src/wire/address.js';
import { type LimeOptions, LimeWire } from '../support/limewire.js';
import type { Resident, Search } from './resident.js';

export async function startLimeResident(name: string, options: LimeOptions) {
  const lime = await LimeWire.start(options);
  const search: Search = async (words) => {
    const { results } = await lime.search(words);
    return () => results().flatMap((result) => (result.spam ? [] : result.name));
  };
  return {
    name,
    address: lime.address,
    get log() {
      return lime.log + lime.events.map((event) => `${JSON.stringify(event)}\n`).join('');
    },
    search,
    dial: (peer: Endpoint) => lime.send(`connect ${peer.ip} ${peer.port}`),
    /** Gives whether it knew already. Two cores that take themselves for firewalled do not answer each other. */
    async showReachable() {
      const { tcpIn, udpUnsolicited } = await lime.status();
      await lime.showReachable();
      return tcpIn && udpUnsolicited;
    },
    neighbours: async () => (await lime.status()).links.map(({ peer }) => peer),
    closedLinks: () => lime.all('closed').flatMap(({ peer, wasLinked }) => (wasLinked ? { ip: peer, reason: '' } : [])),
    async complaints(ips: string[]) {
      const { ignored } = await lime.ask(`ignores ${ips.join(' ')}`, 'ignores');
      return [
        ...ignored.map((ip) => `ignores ${ip}`),
        ...lime.all('error').map(({ what }) => `reported a bug: ${what}`),
      ];
    },
    stop: () => lime.stop(),
  } satisfies Resident & Record<string, unknown>;
}
