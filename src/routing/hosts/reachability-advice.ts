import type { TcpReachability, UdpReachability } from './reachability.js';

/** What the operator should do about a firewall, in a few sentences. Undefined when nothing is known to be wrong. */
export function reachabilityAdvice(
  { tcp, udp }: { tcp: TcpReachability; udp: UdpReachability },
  port: number,
): string | undefined {
  const closed = [tcp === 'blocked' && 'TCP', (udp === 'blocked' || udp === 'solicitedOnly') && 'UDP'].filter(Boolean);
  if (closed.length === 0) return undefined;
  const costs = [
    tcp === 'blocked' && 'offers no slots and is no push proxy',
    udp === 'solicitedOnly' && 'cannot claim OOB hits for its leaves',
    udp === 'blocked' && 'keeps every hit on TCP',
  ].filter(Boolean);
  return (
    `Strangers cannot reach ${closed.join(' and ')} port ${port}, so the node ${costs.join(', and ')}. ` +
    'Open the port in the firewall. Behind a router, forward it to this machine, or use --map-port to ask for that. ' +
    'If the outside port differs, name it with --public-address.'
  );
}
