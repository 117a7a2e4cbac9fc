// A scripted leaf. It answers by TCP whatever the query asks, which is the habit that OSQH makes up for.
import type { Random } from '../../src/base/random.js';
import type { ClaimerName } from '../../src/capture/claimer-names.js';
import { createClaimer, type ModelClaimer, queryFlagsAs } from '../../src/capture/claimers.js';
import type { Endpoint } from '../../src/wire/address.js';
import { entryCount, serventGuidAt } from '../../src/wire/hit.js';
import { guidKey, hopsOf, kindOf, muidOf, setTtlAndHops, uint16 } from '../../src/wire/message.js';
import { encodeQuery, markOobMuid, parseQuery, QueryFlag } from '../../src/wire/query.js';
import { encodeVendor } from '../../src/wire/vendor.js';
import type { Fabric, Host } from './fabric.js';
import type { LeafPlan, SearchPlan } from './world.js';

/** `proxy`: the leaf's ultrapeer asks for OOB and claims, with the real code. Otherwise the leaf does, as that client. */
export type Querier = 'proxy' | ClaimerName;

const QUERY_TTL = 5;
const OWN_SEARCH_FLAGS = QueryFlag.oob | QueryFlag.semiReliableUdp | QueryFlag.leafGuided;

export interface SearchRecord {
  startedAt: number;
  firstHitAt: number | undefined;
  /** The servent GUIDs of the hits received, so that a repeat counts once. */
  responders: Set<string>;
  entries: number;
}

export interface Ledger {
  hitsSent: number;
  searches: SearchRecord[];
}

export class Leaf implements Host {
  readonly address: Endpoint;
  readonly latencyMs: number;
  readonly isLeaf = true;
  send: (message: Buffer) => void = () => undefined;
  private readonly searches = new Map<string, SearchRecord>();
  private claimer: ModelClaimer | undefined;

  constructor(
    private readonly plan: LeafPlan,
    private readonly fabric: Fabric,
    private readonly ledger: Ledger,
  ) {
    this.address = plan.address;
    this.latencyMs = plan.latencyMs;
  }

  search({ title, muid: planned }: SearchPlan, querier: Querier, random: Random): void {
    const { fabric } = this;
    const isOob = querier !== 'proxy';
    if (isOob) {
      this.claimer ??= createClaimer(querier, {
        clock: fabric.clock,
        random,
        send: (datagram, to) => fabric.sendDatagram(this, datagram, to),
        onHit: (hit, verdict) => verdict === 'accepted' && this.takeHit(hit),
      });
    }
    const muid = isOob ? markOobMuid(Buffer.from(planned), this.address) : planned;
    const record: SearchRecord = {
      startedAt: fabric.clock.now(),
      firstHitAt: undefined,
      responders: new Set(),
      entries: 0,
    };
    this.searches.set(guidKey(muid), record);
    this.ledger.searches.push(record);
    // Its ultrapeer sees no hit that comes by UDP, and has to be told when there are enough.
    const flags = isOob ? queryFlagsAs(querier, OWN_SEARCH_FLAGS) : 0;
    this.send(encodeQuery({ muid, ttl: QUERY_TTL }, { text: title, flags, ggep: { SO: isOob } }));
  }

  receive(message: Buffer): void {
    const kind = kindOf(message);
    if (kind === 'query') this.answer(message);
    else if (kind === 'queryHit') this.takeHit(message);
    else if (kind === 'vendor') this.reportStatus(message);
  }

  receiveDatagram(datagram: Buffer, from: Endpoint): void {
    this.claimer?.receive(datagram, from);
  }

  private answer(query: Buffer): void {
    const held = this.plan.hits.get(parseQuery(query).text);
    if (!held) return;
    const hit = Buffer.from(held);
    muidOf(query).copy(hit);
    // Just enough to get home. gtk-gnutella and LimeWire add more, which can only help OSQH.
    setTtlAndHops(hit, hopsOf(query) + 1, 0);
    this.ledger.hitsSent++;
    this.send(hit);
  }

  private takeHit(hit: Buffer): void {
    const record = this.searches.get(guidKey(hit))!;
    const responder = guidKey(hit, serventGuidAt(hit));
    if (record.responders.has(responder)) return;
    record.responders.add(responder);
    record.entries += entryCount(hit);
    record.firstHitAt ??= this.fabric.clock.now();
  }

  private reportStatus(request: Buffer): void {
    const { entries } = this.searches.get(guidKey(request))!;
    this.send(encodeVendor('queryStatus', 1, { muid: muidOf(request) }, uint16(entries)));
  }
}
