import { canonicalIp, familyOf, scopeOf, subscriberOf } from '../../wire/address.js';
import type { Peer } from '../peer.js';

/** Each change is a recount, which 10,000 links would make slow. A link past these has no vote, and pushes out none. */
export const MAX_BALLOTS = 512;

interface Ballot {
  voter: string;
  /** The public address that the neighbour sees us at. */
  seenAs: string | undefined;
}

export interface VoteResult {
  /** The public address that most neighbours see. It stands while no open link names one. */
  elected: string | undefined;
  /** Our end of the newest link, by the scope of its other end. */
  local: { public?: string; private?: string };
  /** For a public address that neighbours see, the private one that their links end at. */
  behindNat: Map<string, string>;
  /** Our end of the link with each neighbour on a private address. */
  privateLinks: Map<string, string>;
}

/** What the open links say of our address in one family. A closed link has no vote, since it may have seen an old one. */
export class AddressVote {
  private readonly ballots = new Map<Peer, Ballot>();
  private counted: VoteResult = { elected: undefined, local: {}, behindNat: new Map(), privateLinks: new Map() };
  private isStale = false;

  get result(): VoteResult {
    if (this.isStale) this.counted = this.count();
    this.isStale = false;
    return this.counted;
  }

  add(peer: Peer): void {
    if (this.ballots.size >= MAX_BALLOTS) return;
    const { remote, seenAs } = peer.info;
    const seen = peer.isPrivate || !seenAs ? undefined : canonicalIp(seenAs);
    const counts = seen !== undefined && scopeOf(seen) === 'public' && familyOf(seen) === familyOf(remote.ip);
    this.ballots.set(peer, { voter: subscriberOf(remote.ip), seenAs: counts ? seen : undefined });
    this.counted = this.count();
  }

  /** The count is put off until it is needed, because links close by the thousand when the node stops. */
  remove(peer: Peer): void {
    if (this.ballots.delete(peer)) this.isStale = true;
  }

  private count(): VoteResult {
    const local = { ...this.counted.local };
    const behindNat = new Map<string, string>();
    const privateLinks = new Map<string, string>();
    // One vote for each subscriber, from its newest link.
    const votes = new Map<string, string>();
    for (const [{ info, isPrivate }, { voter, seenAs }] of this.ballots) {
      if (seenAs) votes.set(voter, seenAs);
      if (!info.localIp) continue;
      local[isPrivate ? 'private' : 'public'] = info.localIp;
      if (isPrivate) privateLinks.set(info.remote.ip, info.localIp);
      else if (seenAs && scopeOf(info.localIp) === 'private') behindNat.set(seenAs, info.localIp);
    }
    return { elected: winner(votes, this.counted.elected, local.public), local, behindNat, privateLinks };
  }
}

/** A tie changes nothing, and an address of our own interface is worth a vote. So one liar wins only where it is alone. */
function winner(votes: Map<string, string>, incumbent?: string, onInterface?: string): string | undefined {
  if (votes.size === 0) return incumbent;
  const weights = new Map<string, number>();
  if (incumbent) weights.set(incumbent, 0);
  if (onInterface && scopeOf(onInterface) === 'public') weights.set(onInterface, 1);
  for (const ip of votes.values()) weights.set(ip, (weights.get(ip) ?? 0) + 1);
  return [...weights].reduce((best, rival) => (rival[1] > best[1] ? rival : best))[0];
}
