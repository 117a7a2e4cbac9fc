import { canonicalIp, scopeOf } from '../../wire/address.js';
import { ignoreError } from '../sockets/sockets.js';
import type { Grant, MappingRequest, Router } from './router.js';
import { searchForRouters } from './ssdp.js';
import { UpnpRefusal, UpnpService } from './upnp-service.js';

type Protocol = 'TCP' | 'UDP';

const CONFLICT = 718;
/** How routers that know no leases refuse one: by the code meant for it, or as a bad argument or a failed action. */
const NO_LEASES = [725, 402, 501];

/** Forwards a port by UPnP. Each refusal leads to one more try at most, so no router can keep it asking. */
export class Upnp implements Router {
  readonly name = 'UPnP';
  private known: UpnpService | undefined;

  /** `search` gives the descriptions of the devices that may be routers. */
  constructor(private readonly search: (localIp?: string) => AsyncIterable<URL> | URL[] = searchForRouters) {}

  async map(request: MappingRequest): Promise<Grant> {
    const { service, outsideIp } = await this.findConnected(request.localIp);
    this.known = service;
    await add(service, 'TCP', request);
    await add(service, 'UDP', request).catch(async (error: unknown) => {
      await remove(service, 'TCP', request).catch(ignoreError);
      throw error;
    });
    return { outsideIp, outsidePort: request.outsidePort, leaseSeconds: request.leaseSeconds };
  }

  async unmap(request: MappingRequest): Promise<void> {
    const { known } = this;
    if (!known) return;
    await remove(known, 'TCP', request).finally(() => remove(known, 'UDP', request));
  }

  /** A LAN may have other devices that answer, and a router may have connections that are down. */
  private async findConnected(localIp: string | undefined): Promise<{ service: UpnpService; outsideIp: string }> {
    let failure: unknown = new Error('no answer');
    const fail = (error: unknown): undefined => void (failure = error);
    for await (const service of this.services(localIp, fail)) {
      const outsideIp = await outsideIpOf(service).catch(fail);
      if (outsideIp) return { service, outsideIp };
    }
    throw failure;
  }

  private async *services(
    localIp: string | undefined,
    fail: (error: unknown) => undefined,
  ): AsyncGenerator<UpnpService> {
    if (this.known) yield this.known;
    for await (const location of this.search(localIp))
      yield* (await UpnpService.describedAt(location, localIp).catch(fail)) ?? [];
  }
}

async function outsideIpOf(service: UpnpService): Promise<string> {
  const answer = await service.call('GetExternalIPAddress', {});
  const ip = canonicalIp(answer('NewExternalIPAddress') ?? '');
  if (!ip || scopeOf(ip) === 'unusable') throw new Error('the router has no public address');
  return ip;
}

/** The order of the fields matters to some routers. */
const keyOf = (protocol: Protocol, { outsidePort }: MappingRequest): Record<string, string | number> => ({
  NewRemoteHost: '',
  NewExternalPort: outsidePort,
  NewProtocol: protocol,
});

async function add(service: UpnpService, protocol: Protocol, request: MappingRequest): Promise<void> {
  const ask = (leaseSeconds: number): Promise<unknown> =>
    service.call('AddPortMapping', {
      ...keyOf(protocol, request),
      NewInternalPort: request.localPort,
      NewInternalClient: service.localIp,
      NewEnabled: 1,
      NewPortMappingDescription: 'osqh',
      NewLeaseDuration: leaseSeconds,
    });
  const askForAnyLease = (): Promise<unknown> =>
    ask(request.leaseSeconds).catch((error: unknown) => {
      if (!(error instanceof UpnpRefusal && NO_LEASES.includes(error.status))) throw error;
      return ask(0);
    });
  await askForAnyLease().catch(async (error: unknown) => {
    // Some routers call it a conflict when a mapping is renewed.
    const isConflict = error instanceof UpnpRefusal && error.status === CONFLICT;
    if (!isConflict || !(await isOurs(service, protocol, request))) throw error;
    await remove(service, protocol, request);
    await askForAnyLease();
  });
}

async function isOurs(service: UpnpService, protocol: Protocol, request: MappingRequest): Promise<boolean> {
  const entry = await service.call('GetSpecificPortMappingEntry', keyOf(protocol, request)).catch(() => undefined);
  return entry?.('NewInternalClient') === service.localIp && Number(entry('NewInternalPort')) === request.localPort;
}

function remove(service: UpnpService, protocol: Protocol, request: MappingRequest): Promise<unknown> {
  return service.call('DeletePortMapping', keyOf(protocol, request));
}
