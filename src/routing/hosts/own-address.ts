import {
  canonicalIp,
  type Endpoint,
  type Family,
  familyOf,
  parseEndpoint,
  scopeOf,
  subscriberOf,
} from '../../wire/address.js';
import type { Peer } from '../peer.js';

const VOTERS_REMEMBERED = 16;

/** What is known of our address in one family. */
class FamilyView {
  /** The local end of a link, by the scope of its other end. */
  local: { public?: string; private?: string } = {};
  /** The address that most of the recent neighbours see. */
  elected: string | undefined;
  private readonly votes = new Map<string, string>();

  /** One vote for each subscriber. A single liar can win only while nobody else has spoken. */
  vote(voterIp: string, seenAs: string): void {
    const voter = subscriberOf(voterIp);
    this.votes.delete(voter);
    this.votes.set(voter, seenAs);
    if (this.votes.size > VOTERS_REMEMBERED) this.votes.delete(this.votes.keys().next().value!);
    const support = (ip: string | undefined): number => [...this.votes.values()].filter((vote) => vote === ip).length;
    // An address of our own interface is worth a vote.
    const weight = (ip: string | undefined): number =>
      support(ip) + (ip !== undefined && ip === this.local.public ? 1 : 0);
    const rivals = [this.elected, this.local.public, seenAs].filter(
      (ip) => ip !== undefined && scopeOf(ip) === 'public',
    );
    this.elected = rivals.reduce((best, ip) => (weight(ip) > weight(best) ? ip : best));
  }
}

/** The address that others reach this node at. */
export class OwnAddress {
  private readonly stated: Endpoint | undefined;
  private readonly views = { 4: new FamilyView(), 6: new FamilyView() };

  constructor(
    /** What the sockets are bound to. */
    readonly bound: Endpoint,
    publicAddress: string | undefined,
  ) {
    this.stated = publicAddress === undefined ? undefined : parseEndpoint(publicAddress, bound.port);
  }

  /** For the operator: the stated or learned public address, IPv4 first. */
  get public(): Endpoint | undefined {
    return this.stated ?? this.publicIn(4) ?? this.publicIn(6);
  }

  publicIn(family: Family): Endpoint | undefined {
    const address = this.inFamily(family, false);
    return address && scopeOf(address.ip) === 'public' ? address : undefined;
  }

  learnFrom({ info: { remote, localIp, seenAs }, isPrivate }: Peer): void {
    const view = this.views[familyOf(remote.ip)];
    if (localIp) view.local[isPrivate ? 'private' : 'public'] = localIp;
    const vote = seenAs && canonicalIp(seenAs);
    if (vote && !isPrivate && scopeOf(vote) === 'public' && familyOf(vote) === familyOf(remote.ip))
      view.vote(remote.ip, vote);
  }

  /** What to tell the host at `remoteIp`. `localIp` is our end of a connection with it, if there is one. */
  toward(remoteIp: string, localIp?: string): Endpoint {
    const known = this.inFamily(familyOf(remoteIp), scopeOf(remoteIp) !== 'public', localIp);
    return known ?? this.bound;
  }

  towardPeer({ info }: Peer): Endpoint {
    return this.toward(info.remote.ip, info.localIp);
  }

  /** Whether an endpoint is known to be this node. */
  is({ ip, port }: Endpoint): boolean {
    const ours = this.toward(ip);
    return ours.ip === ip && ours.port === port;
  }

  private inFamily(family: Family, forPrivate: boolean, localIp?: string): Endpoint | undefined {
    if (this.stated && familyOf(this.stated.ip) === family) return this.stated;
    const { local, elected } = this.views[family];
    const bound =
      familyOf(this.bound.ip) === family && scopeOf(this.bound.ip) !== 'unusable' ? this.bound.ip : undefined;
    const ip = forPrivate
      ? (bound ?? localIp ?? local.private ?? elected ?? local.public)
      : (elected ?? bound ?? localIp ?? local.public ?? local.private);
    return ip === undefined ? undefined : { ip, port: this.bound.port };
  }
}
