import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { errorMessage, UserError } from '../../base/errors.js';
import { type Endpoint, familyOf, formatEndpoint } from '../../wire/address.js';
import { RESERVED_PREFIX } from './rewrite/stand-ins.js';
import { isLabAddress } from './target.js';

/**
 * The addresses that the player may call the target from. An ultrapeer limits its links and datagrams by address, so
 * the more the better. Linux gives a machine every address of a subnet on its loopback interface, and those serve if
 * the target is on that interface too. Otherwise there is one.
 */
export async function ownAddressesToward(target: Endpoint): Promise<string[]> {
  const subnets = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, family, address }) => internal && family === 'IPv4' && isLabAddress(address))
    .map(({ cidr }) => ipaddr.IPv4.parseCIDR(cidr!));
  const targetIp = ipaddr.parse(target.ip);
  const isOnLoopbackInterface = targetIp.kind() === 'ipv4' && subnets.some((subnet) => targetIp.match(subnet));
  if (process.platform !== 'linux' || !isOnLoopbackInterface) return [await routedFrom(target)];
  const many = subnets
    // A node that is not on 127.0.0.0/8 distrusts addresses from there.
    .filter(([address]) => (address.range() === 'loopback') === (targetIp.range() === 'loopback'))
    .flatMap((subnet) => {
      const prefix = subnet[0].octets.slice(0, 3).join('.');
      if (prefix === RESERVED_PREFIX) return [];
      const hosts = Array.from({ length: 254 }, (_, host) => `${prefix}.${host + 1}`);
      return hosts.filter((ip) => ip !== target.ip && ipaddr.parse(ip).match(subnet));
    });
  return many.length > 0 ? [...new Set(many)] : [target.ip];
}

/** Connecting a UDP socket sends nothing, and makes the system choose a source address. */
async function routedFrom(target: Endpoint): Promise<string> {
  const socket = createSocket(`udp${familyOf(target.ip)}`);
  try {
    socket.connect(target.port, target.ip);
    await once(socket, 'connect');
    return socket.address().address;
  } catch (error) {
    throw new UserError(`cannot reach ${formatEndpoint(target)}: ${errorMessage(error)}`);
  } finally {
    socket.close();
  }
}
