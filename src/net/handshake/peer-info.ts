import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { PeerInfo } from '../../routing/peer.js';
import { canonicalIp, type Endpoint } from '../../wire/address.js';
import type { HeaderBlock } from '../../wire/handshake.js';
import { keepable, parseGuid } from '../../wire/message.js';

const MAX_USER_AGENT = 100;

function integerIn(text: string | undefined, min: number, max: number): number | undefined {
  const value = parseInt(text ?? '', 10);
  return Number.isNaN(value) ? undefined : Math.min(max, Math.max(min, value));
}

/** Where a servent says that it listens. */
export function statedAddress(headers: HeaderBlock): Endpoint | undefined {
  return ['Listen-IP', 'X-My-Address', 'Node', 'X-Node', 'Node-IPv6'].flatMap((name) => headers.endpoints(name))[0];
}

/** Reads a neighbour's headers. */
export function peerInfoOf(headers: HeaderBlock, socket: Socket, remote: Endpoint, direction: 'in' | 'out'): PeerInfo {
  const guid = parseGuid(headers.list('GUID')[0]);
  const has = (name: string): boolean => headers.get(name) !== undefined;
  return {
    role: headers.lists('X-Ultrapeer', 'true') ? 'ultrapeer' : 'leaf',
    remote,
    direction,
    localIp: canonicalIp(socket.localAddress ?? ''),
    seenAs: canonicalIp(headers.list('Remote-IP')[0] ?? ''),
    listenPort: direction === 'out' ? remote.port : statedAddress(headers)?.port,
    guid: guid && keepable(guid),
    // Through a Buffer, since a slice would keep the whole handshake alive.
    userAgent: Buffer.from(headers.get('User-Agent')?.slice(0, MAX_USER_AGENT) ?? '').toString(),
    tls: socket instanceof TLSSocket,
    takesTls: headers.feature('tls') !== undefined,
    osqh: headers.feature('OSQH') !== undefined,
    ipv6: headers.feature('IP')?.startsWith('6.') ?? false,
    vendorMessages: has('Vendor-Message'),
    lastHopQrp: has('X-Ultrapeer-Query-Routing'),
    extendsProbes: has('X-Ext-Probes'),
    guess: has('X-Guess'),
    degree: integerIn(headers.get('X-Degree'), 1, 200),
    maxTtl: integerIn(headers.get('X-Max-TTL'), 1, 7),
  };
}
