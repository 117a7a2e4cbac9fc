import type { Clock } from '../../base/clock.js';
import { errorMessage, UserError } from '../../base/errors.js';
import { Refusal } from '../../net/handshake/refusal.js';
import { type Endpoint, formatEndpoint, readIpv4 } from '../../wire/address.js';
import { Malformed } from '../../wire/malformed.js';
import { hopsOf, kindOf } from '../../wire/message.js';
import type { LinkEnd } from '../packets/listener.js';
import { Meters } from './meters.js';
import { type LinkStage, Neighbour } from './neighbour.js';
import { Rewriter } from './rewrite/rewriter.js';
import { type Search, Searches, type Way } from './searches.js';
import { Station } from './station.js';

/** The sockets that stand for all the queriers beyond the neighbours. */
export const QUERIERS = 64;
/** A link that ends in the capture stays this much longer, for the hits that the target still owes it. */
const LINGER_MS = 5000;
const MAX_REASONS = 20;

interface Part {
  readonly link: Neighbour;
  /** The link has ended in the capture. */
  hasLeft: boolean;
  hasSentQrp: boolean;
}

function count(reasons: Map<string, number>, reason: string): void {
  const key = reasons.has(reason) || reasons.size < MAX_REASONS ? reason : 'other reasons';
  reasons.set(key, (reasons.get(key) ?? 0) + 1);
}

function namesInMuid(message: Buffer, { remote, listenPort }: LinkEnd): boolean {
  return readIpv4(message, 0) === remote.ip && message.readUInt16LE(13) === listenPort;
}

/** Takes the parts of the captured node's neighbours toward the target. */
export class Player implements LinkStage {
  readonly meters = new Meters();
  readonly searches: Searches;
  readonly rewriter: Rewriter;
  readonly links = { ultrapeer: 0, leaf: 0 };
  /** Links by the target's reason. */
  readonly refused = new Map<string, number>();
  readonly lost = new Map<string, number>();
  leavesWithQrp = 0;
  targetUserAgent: string | undefined;

  private readonly parts = new Map<LinkEnd, Part>();
  private readonly open = new Set<Neighbour>();
  private readonly queriers: Station[] = [];
  private stationsOpened = 0;
  /** Messages in a row on one link go in one write, as they came. */
  private unflushed: Neighbour | undefined;

  constructor(
    readonly target: Endpoint,
    readonly ownIps: readonly string[],
    readonly clock: Clock,
  ) {
    this.searches = new Searches(clock);
    this.rewriter = new Rewriter([target.ip, ...ownIps]);
  }

  /** Rejects with a `UserError` if the very first call finds no ultrapeer. A later failure is only counted. */
  async linkUp(captured: LinkEnd): Promise<void> {
    this.flush();
    while (this.queriers.length < QUERIERS) this.queriers.push(await this.openStation());
    const station = await this.openStation();
    try {
      const link = await Neighbour.connect(captured, station, this);
      this.targetUserAgent ??= link.targetInfo.userAgent;
      this.parts.set(captured, { link, hasLeft: false, hasSentQrp: false });
      this.open.add(link);
      this.links[captured.role]++;
    } catch (error) {
      station.close();
      const hasAnswered = this.links.leaf + this.links.ultrapeer + this.refused.size > 0;
      if (!hasAnswered && !(error instanceof Refusal && error.reason === 'refusedByPeer')) {
        throw new UserError(`cannot link to ${formatEndpoint(this.target)}: ${errorMessage(error)}`);
      }
      count(this.refused, errorMessage(error));
    }
  }

  linkDown(captured: LinkEnd): void {
    const part = this.parts.get(captured);
    if (!part) return;
    this.parts.delete(captured);
    part.hasLeft = true;
    this.clock.after(LINGER_MS, () => {
      part.link.close();
      this.open.delete(part.link);
    });
  }

  play(captured: LinkEnd, message: Buffer): void {
    const part = this.parts.get(captured);
    if (!part?.link.isOpen) return void this.meters.notPlayed.noLink++;
    const played = this.rewritten(message, captured, part.link);
    if (!played) return;
    const kind = kindOf(message);
    if (kind === 'qrp' && captured.role === 'leaf' && !part.hasSentQrp) {
      part.hasSentQrp = true;
      this.leavesWithQrp++;
    }
    const search =
      kind === 'query' || kind === 'queryHit' || kind === 'vendor' ? this.searches.find(message) : undefined;
    if (kind === 'queryHit') return this.playHit(part.link, played, search);
    // An echo of a query, or a leaf's report on one, must bear the MUID that the target knows.
    if (search) played.write(captured.role === 'leaf' ? search.key : (search.forwardedKey ?? search.key), 'latin1');
    else if (kind === 'query') this.searches.onQueryPlayed(message, played, part, captured.role === 'leaf');
    this.send(part.link, played);
  }

  flush(): void {
    this.unflushed?.flush();
    this.unflushed = undefined;
  }

  close(): void {
    for (const socket of [...this.open, ...this.queriers]) socket.close();
  }

  onQuery(query: Buffer): void {
    this.searches.onQueryForwarded(query);
  }

  onHit(hit: Buffer, way: Way): void {
    this.searches.onHitDelivered(hit, way);
  }

  onLinkLost(reason: string): void {
    count(this.lost, reason);
  }

  private openStation(): Promise<Station> {
    return Station.open(this.ownIps[this.stationsOpened++ % this.ownIps.length]!, this);
  }

  private rewritten(message: Buffer, sender: LinkEnd, { station }: Neighbour): Buffer | undefined {
    // One captured querier is always the same station, so the target's limits for each address apply as they did.
    const capturedQuerier = message.readUInt32BE(0) + message.readUInt16LE(13);
    // A neighbour that asks for its leaves stays the querier, since OSQH leaves a neighbour's hits on TCP.
    const isOwn = hopsOf(message) === 0 || namesInMuid(message, sender);
    const querier = isOwn ? station : this.queriers[capturedQuerier % QUERIERS]!;
    try {
      const played = this.rewriter.rewrite(message, { sender: station.address, querier: querier.address });
      if (!played) this.meters.notPlayed.unplayableKind++;
      return played;
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.meters.notPlayed.malformed++;
      return undefined;
    }
  }

  private playHit(link: Neighbour, hit: Buffer, search: Search | undefined): void {
    const hasQuerier = search !== undefined && !search.asker.hasLeft;
    let wasHeld = false;
    this.searches.afterQuery(search, () => {
      if (!link.isOpen) return void this.meters.notPlayed.noLink++;
      if (search) hit.write(search.forwardedKey ?? search.key, 'latin1');
      this.searches.onHitPlayed(hit, hasQuerier);
      this.send(link, hit);
      if (wasHeld) this.flush();
    });
    wasHeld = true;
  }

  private send(link: Neighbour, message: Buffer): void {
    if (link !== this.unflushed) this.flush();
    this.unflushed = link;
    link.queue(message);
  }
}
