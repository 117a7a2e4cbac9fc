import type { Problem } from '../../base/problems.js';
import type { TcpReachability, UdpReachability } from './reachability.js';

type States = { tcp: TcpReachability; udp: UdpReachability };

/** What the operator should do about a firewall, in a few sentences. Undefined when nothing is known to be wrong. */
export function reachabilityAdvice(states: States, port: number): string | undefined {
  const trouble = firewallTrouble(states, port);
  return trouble && `${trouble.what} ${trouble.remedy}`;
}

/** `port` is the one that neighbours were asked to call. */
export function firewallTrouble(
  { tcp, udp }: States,
  port: number,
  insidePort = port,
): Pick<Problem, 'what' | 'remedy'> | undefined {
  const closed = [tcp === 'blocked' && 'TCP', (udp === 'blocked' || udp === 'solicitedOnly') && 'UDP'].filter(Boolean);
  if (closed.length === 0) return undefined;
  const costs = [
    tcp === 'blocked' && 'offers no slots and is no push proxy',
    udp === 'solicitedOnly' && 'cannot claim OOB hits for its leaves',
    udp === 'blocked' && 'keeps every hit on TCP',
  ].filter(Boolean);
  return {
    what: `Strangers cannot reach ${closed.join(' and ')} port ${port}, so the node ${costs.join(', and ')}.`,
    remedy:
      port === insidePort
        ? 'Open the port in the firewall. Behind a router, forward it to this machine, or use --map-port to ask for that. ' +
          'If the outside port differs, name it with --public-address :PORT.'
        : `Forward outside port ${port} to port ${insidePort} of this machine, and open that in the firewall.`,
  };
}
