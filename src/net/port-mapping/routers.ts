// The two ways to ask a router for a port. The library's front door hides the port and the lease that were granted, and
// does not renew a NAT-PMP mapping, so its two clients are used directly. Each has sockets only while it asks.
import type { RemoteInfo } from 'node:dgram';
import NatPmpClient from '@silentbot1/nat-api/lib/pmp/index.js';
import UpnpClient from '@silentbot1/nat-api/lib/upnp/index.js';
import { gateway4async } from 'default-gateway';
import { ignoreError } from '../sockets/sockets.js';
import type { Grant, MappingRequest, Router } from './router.js';

const PROTOCOLS = ['TCP', 'UDP'] as const;
const NAT_PMP_LIMIT_MS = 2000;
const UPNP_LIMIT_MS = 10_000;

/** The library takes any datagram for the router's answer, and throws outside every handler if that is cut short. */
class GuardedNatPmpClient extends NatPmpClient {
  override onMessage(message: Buffer, from: RemoteInfo): void {
    const isWhole = message.length >= (message[1] === 128 ? 12 : 16);
    const isRefusal = message.length >= 8 && message.readUInt16BE(2) !== 0;
    if (from.address === this.gateway && (isWhole || isRefusal)) super.onMessage(message, from);
  }
}

/** Neither client gives up by itself. */
async function within<T>(limitMs: number, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => (timer = setTimeout(() => reject(new Error('timeout')), limitMs)));
  try {
    return await Promise.race([work, late]);
  } catch (error) {
    throw error instanceof Error && error.message === 'timeout' ? new Error('no answer') : error;
  } finally {
    clearTimeout(timer);
  }
}

async function withNatPmp<T>(ask: (client: NatPmpClient) => Promise<T>): Promise<T> {
  const { gateway } = await gateway4async().catch(() => {
    throw new Error('cannot find the default gateway');
  });
  const client = new GuardedNatPmpClient(gateway).on('error', ignoreError);
  return within(NAT_PMP_LIMIT_MS, ask(client)).finally(() => client.close());
}

function withUpnp<T>(ask: (client: UpnpClient) => Promise<T>): Promise<T> {
  // Some routers know no leases, and take only a mapping that lasts until it is removed.
  const client = new UpnpClient({ permanentFallback: true });
  return within(UPNP_LIMIT_MS, ask(client)).finally(() => client.destroy());
}

async function unmapByNatPmp(client: NatPmpClient, { localPort }: MappingRequest): Promise<void> {
  for (const type of PROTOCOLS) await client.portMapping({ type, private: localPort, public: 0, ttl: 0 });
}

const natPmp: Router = {
  name: 'NAT-PMP',
  map: (request) =>
    withNatPmp(async (client): Promise<Grant> => {
      const ask = (type: string, port: number): Promise<{ public: number; ttl: number }> =>
        client.portMapping({ type, private: request.localPort, public: port, ttl: request.leaseSeconds });
      try {
        const outsideIp = await client.externalIp();
        const tcp = await ask('TCP', request.outsidePort);
        const udp = await ask('UDP', tcp.public);
        // Gnutella names one port for both.
        if (udp.public !== tcp.public) throw new Error(`it gave TCP port ${tcp.public} but UDP port ${udp.public}`);
        return { outsideIp, outsidePort: tcp.public, leaseSeconds: Math.min(tcp.ttl, udp.ttl) };
      } catch (error) {
        await unmapByNatPmp(client, request).catch(ignoreError);
        throw error;
      }
    }),
  unmap: (request) => withNatPmp((client) => unmapByNatPmp(client, request)),
};

const upnp: Router = {
  name: 'UPnP',
  map: ({ localIp, localPort, outsidePort, leaseSeconds }) =>
    withUpnp(async (client): Promise<Grant> => {
      const outsideIp = await client.externalIp();
      if (typeof outsideIp !== 'string' || !outsideIp) throw new Error('the router has no public address');
      const mapping = { private: { host: localIp, port: localPort }, public: outsidePort, ttl: leaseSeconds };
      await client.portMapping({ ...mapping, protocol: 'TCP', description: 'osqh' });
      await client.portMapping({ ...mapping, protocol: 'UDP', description: 'osqh' }).catch(async (error: unknown) => {
        await client.portUnmapping({ protocol: 'TCP', public: outsidePort }).catch(ignoreError);
        throw error;
      });
      return { outsideIp, outsidePort, leaseSeconds };
    }),
  unmap: ({ outsidePort }) =>
    withUpnp(async (client) => {
      for (const protocol of PROTOCOLS) await client.portUnmapping({ protocol, public: outsidePort });
    }),
};

/** NAT-PMP first: it asks only the gateway, where UPnP asks the whole LAN. */
export const ROUTERS: readonly Router[] = [natPmp, upnp];
