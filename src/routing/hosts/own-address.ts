import { type Endpoint, type Family, familyOf, parseEndpoint, scopeOf } from '../../wire/address.js';
import type { Peer } from '../peer.js';
import { AddressVote } from './address-vote.js';

/** The address that others reach this node at. */
export class OwnAddress {
  /** From `--public-address`, which may give the port alone. */
  readonly stated: Endpoint | undefined;
  readonly statedPort: number | undefined;
  /** The outside port that the router has given us. */
  mappedPort: number | undefined;
  /** Neighbours have failed to connect back, so the node must not invite others to connect. */
  isFirewalled = false;
  /** The private address that a forwarder puts in place of its callers' own. */
  forwarderIp: string | undefined;

  private readonly votes = { 4: new AddressVote(), 6: new AddressVote() };

  constructor(
    /** What the sockets are bound to. */
    readonly bound: Endpoint,
    publicAddress: string | undefined,
  ) {
    this.stated = publicAddress === undefined ? undefined : parseEndpoint(publicAddress, bound.port);
    this.statedPort = publicAddress?.match(/^:\d+$/) ? Number(publicAddress.slice(1)) : this.stated?.port;
  }

  /** The port that strangers are told to call. */
  get outsidePort(): number {
    return this.mappedPort ?? this.statedPort ?? this.bound.port;
  }

  /** For the operator: the stated or learned public address, IPv4 first. */
  get public(): Endpoint | undefined {
    return this.stated ? this.inFamily(familyOf(this.stated.ip), false) : (this.publicIn(4) ?? this.publicIn(6));
  }

  publicIn(family: Family): Endpoint | undefined {
    const address = this.inFamily(family, false);
    return address && scopeOf(address.ip) === 'public' ? address : undefined;
  }

  learnFrom(peer: Peer): void {
    this.votes[familyOf(peer.info.remote.ip)].add(peer);
  }

  forget(peer: Peer): void {
    this.votes[familyOf(peer.info.remote.ip)].remove(peer);
  }

  /** What to tell the host at `remoteIp`. `localIp` is our end of a connection with it, if there is one. */
  toward(remoteIp: string, localIp?: string): Endpoint {
    const isNearby = scopeOf(remoteIp) !== 'public' && remoteIp !== this.forwarderIp;
    const known = this.inFamily(familyOf(remoteIp), isNearby, localIp);
    return known ?? this.bound;
  }

  towardPeer({ info }: Peer): Endpoint {
    return this.toward(info.remote.ip, info.localIp);
  }

  /** The local address to send from, so that the host at `remoteIp` sees the one that we advertise. */
  sourceToward(remoteIp: string): string | undefined {
    const family = familyOf(remoteIp);
    const { elected, local, behindNat, privateLinks } = this.votes[family].result;
    const stated = this.stated && familyOf(this.stated.ip) === family ? this.stated.ip : undefined;
    if (scopeOf(remoteIp) !== 'public') return stated ?? privateLinks.get(remoteIp);
    const advertised = stated ?? elected ?? local.public;
    return advertised && (behindNat.get(advertised) ?? advertised);
  }

  /** Whether an endpoint is known to be this node. */
  is({ ip, port }: Endpoint): boolean {
    const ours = this.toward(ip);
    return ours.ip === ip && ours.port === port;
  }

  private inFamily(family: Family, forPrivate: boolean, localIp?: string): Endpoint | undefined {
    // Routers map IPv4 only.
    const mappedPort = family === 4 && !forPrivate ? this.mappedPort : undefined;
    if (this.stated && familyOf(this.stated.ip) === family)
      return mappedPort ? { ip: this.stated.ip, port: mappedPort } : this.stated;
    const { local, elected, behindNat } = this.votes[family].result;
    const bound =
      familyOf(this.bound.ip) === family && scopeOf(this.bound.ip) !== 'unusable' ? this.bound.ip : undefined;
    const ip = forPrivate
      ? (bound ?? localIp ?? local.private ?? elected ?? local.public)
      : (elected ?? bound ?? localIp ?? local.public ?? local.private);
    // A port that was stated alone is for those who call through the NAT, which IPv6 seldom has.
    const isThroughNat = !this.stated && !forPrivate && (family === 4 || behindNat.size > 0);
    const port = mappedPort ?? (isThroughNat ? this.statedPort : undefined) ?? this.bound.port;
    return ip === undefined ? undefined : { ip, port };
  }
}
