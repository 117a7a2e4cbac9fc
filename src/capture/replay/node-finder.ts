import { LRUCache } from 'lru-cache';
import { familyOf } from '../../wire/address.js';
import type { LinkEnd, LinkEnds } from '../packets/listener.js';

const MAX_CANDIDATES = 4096;
/** A host that leads by this many handshakes is the captured node beyond doubt. */
const CONVINCING_LEAD = 8;

/** The captured node, or one of its addresses. A port is needed only where several servents share an address. */
export interface NodeAddress {
  readonly ip: string;
  readonly port?: number;
}

/** A servent: an address, with the port that it listens on if it told us. */
interface Candidate {
  readonly end: LinkEnd;
  handshakes: number;
  calls: number;
  /** It has shaken hands with another servent at its own address, as on loopback. */
  sharesAddress: boolean;
}

/** Which end of a link is the node, if either is. */
export function nodeEndOf(ends: LinkEnds, node: readonly NodeAddress[]): LinkEnd | undefined {
  const sharesAddress = ends[0].remote.ip === ends[1].remote.ip;
  return ends.findLast((end) => node.some((address) => isAt(end, address, sharesAddress)));
}

/** A caller uses any port, and need not say which it listens on. */
function isAt({ remote, listenPort }: LinkEnd, { ip, port }: NodeAddress, sharesAddress: boolean): boolean {
  return (
    remote.ip === ip && (port === undefined || port === listenPort || (listenPort === undefined && !sharesAddress))
  );
}

/** Finds the captured node: it is the host that takes part in the most Gnutella handshakes. */
export class NodeFinder {
  private readonly candidates = new LRUCache<string, Candidate>({ max: MAX_CANDIDATES });
  private readonly handshakesByIp = new LRUCache<string, number>({ max: MAX_CANDIDATES });
  private handshakes = 0;

  constructor(private readonly given: readonly NodeAddress[]) {}

  add(ends: LinkEnds): void {
    const ips = new Set(ends.map(({ remote }) => remote.ip));
    for (const ip of ips) this.handshakesByIp.set(ip, (this.handshakesByIp.get(ip) ?? 0) + 1);
    for (const end of ends) {
      const key = `${end.remote.ip} ${end.listenPort}`;
      const candidate = this.candidates.get(key) ?? { end, handshakes: 0, calls: 0, sharesAddress: false };
      this.candidates.set(key, candidate);
      candidate.handshakes++;
      if (end.direction === 'in') candidate.calls++;
      candidate.sharesAddress ||= ips.size === 1;
    }
    this.handshakes++;
  }

  /** Whether there is any point in waiting for more. */
  get isConvinced(): boolean {
    // Ranking is costly, so it is tried only each time that the evidence has doubled.
    if (this.handshakes < CONVINCING_LEAD || !Number.isInteger(Math.log2(this.handshakes))) return false;
    const [best, rival] = this.bestAndRival();
    return best !== undefined && best.handshakes - (rival?.handshakes ?? 0) >= CONVINCING_LEAD;
  }

  /** The handshakes point to no one host. */
  get isGuess(): boolean {
    const [best, rival] = this.bestAndRival();
    return best !== undefined && rival !== undefined && this.weigh(best, rival) === 0;
  }

  /** The node's addresses: the given ones, or the best candidate's in both families. */
  choose(given = this.given): NodeAddress[] {
    const [best, ...others] = this.ranked(given);
    if (!best) return [...given];
    const addressOf = ({ end, sharesAddress }: Candidate): NodeAddress => ({
      ip: end.remote.ip,
      port: sharesAddress ? end.listenPort : undefined,
    });
    if (given.length > 0)
      return given.map((one) => (one.port || one.ip !== best.end.remote.ip ? one : addressOf(best)));
    const twin = others.find(({ end }) => familyOf(end.remote.ip) !== familyOf(best.end.remote.ip));
    return (twin && isSameServent(best.end, twin.end) ? [best, twin] : [best]).map(addressOf);
  }

  /** One servent makes two candidates if it calls without naming its port. */
  private bestAndRival(): (Candidate | undefined)[] {
    const [best, ...others] = this.ranked(this.given);
    return [best, others.find(({ end, sharesAddress }) => sharesAddress || end.remote.ip !== best?.end.remote.ip)];
  }

  /** Among equals, an ultrapeer comes before a leaf, and the one that was called before the caller. */
  private ranked(given: readonly NodeAddress[]): Candidate[] {
    const isUltrapeer = ({ end }: Candidate): number => Number(end.role === 'ultrapeer');
    return [...this.candidates.values()]
      .filter(({ end, sharesAddress }) => given.length === 0 || given.some((one) => isAt(end, one, sharesAddress)))
      .sort((a, b) => this.weigh(b, a) || isUltrapeer(b) - isUltrapeer(a) || a.calls - b.calls);
  }

  private weigh(a: Candidate, b: Candidate): number {
    const atIp = ({ end }: Candidate): number => this.handshakesByIp.peek(end.remote.ip) ?? 0;
    return atIp(a) - atIp(b) || a.handshakes - b.handshakes;
  }
}

export function isSameServent(a: LinkEnd, b: LinkEnd): boolean {
  if (a.guid && b.guid) return a.guid.equals(b.guid);
  return a.userAgent === b.userAgent && (a.listenPort ?? b.listenPort) === (b.listenPort ?? a.listenPort);
}
