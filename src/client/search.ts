import type { Clock } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import type { Random } from '../base/random.js';
import { Ports } from '../net/sockets/ports.js';
import { Claimer } from '../osqh/claimer.js';
import { ReliableUdp } from '../udp/reliable-udp.js';
import { UdpSender, type UdpTransport } from '../udp/udp-sender.js';
import { ipv6Field } from '../wire/address-field.js';
import { type Endpoint, familyOf } from '../wire/address.js';
import { unlessMalformed } from '../wire/malformed.js';
import { guidKey, kindOf, markGuid, MUID_LENGTH, muidOf, uint16 } from '../wire/message.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../wire/query.js';
import { encodeMessagesSupported, encodeVendor, parseVendor } from '../wire/vendor.js';
import { LeafLink } from './leaf-link.js';
import { type Delivery, resultsOf, type SearchResult } from './search-result.js';
import type { QueryTerms } from './search-terms.js';

const QUERY_TTL = 4;
const UDP_TEST_MS = 1500;
const CLAIM_BYTES_PER_SECOND = 16_384;
/** 0xffff would tell the ultrapeer to stop. */
const MAX_REPORTED_RESULTS = 0xfffe;
const MAX_REMEMBERED_RESULTS = 10_000;
const MEMORY_MS = 600_000;
/** What servents send as the text of a query by hash alone. */
const NO_TEXT = '\\';

export interface SearchOptions {
  clock: Clock;
  random: Random;
  ultrapeer: Endpoint;
  /** One query is sent for each. */
  terms: readonly QueryTerms[];
  /** Ask for hits by UDP, if a test shows that they can arrive. */
  oob: boolean;
  /** Says whether to lose the next datagram of the search, either way. The demo shows loss with it. */
  losesDatagram?: () => boolean;
  onResult: (result: SearchResult) => void;
}

/** One search through one ultrapeer, as its leaf. */
export class Search {
  /** Where the hits were asked to come by UDP, if they were. */
  oobAddress: Endpoint | undefined;
  results = 0;

  /** By the key of its MUID. */
  private readonly queries = new Map<string, QueryTerms>();
  /** Only where there are several queries, which may find the same. */
  private readonly shown: ExpiringMap<true> | undefined;
  private readonly testMuid: Buffer;
  private readonly reliable: ReliableUdp;
  private readonly claimer: Claimer;
  private ultrapeerCallsBack = false;
  private passUdpTest: () => void = () => undefined;

  private constructor(
    private readonly options: SearchOptions,
    readonly link: LeafLink,
    private readonly ports: Ports | undefined,
  ) {
    const { clock, random } = options;
    const transport: UdpTransport = {
      families: ports?.families ?? [],
      send: (datagram, to, done) => (ports && !this.losesDatagram() ? ports.send(datagram, to, done) : done(true)),
    };
    this.reliable = new ReliableUdp(new UdpSender(transport, clock, CLAIM_BYTES_PER_SECOND), clock, random);
    this.shown = options.terms.length > 1 ? expiringMap(clock, MAX_REMEMBERED_RESULTS, MEMORY_MS) : undefined;
    this.testMuid = markGuid(random.bytes(MUID_LENGTH));
    this.claimer = new Claimer(clock, random, this.reliable);
    link.onMessage = (message) => this.onMessage(message);
    ports?.onDatagram((datagram, from) => unlessMalformed(() => this.onDatagram(datagram, from)));
    ports?.tcp.close();
  }

  /** Resolves once the query is on its way. Rejects with a `UserError`. */
  static async start(options: SearchOptions): Promise<Search> {
    const ports = options.oob
      ? await Ports.open({ ip: familyOf(options.ultrapeer.ip) === 4 ? '0.0.0.0' : '::', port: 0 })
      : undefined;
    try {
      const search = new Search(options, await LeafLink.connect(options.ultrapeer, options.clock), ports);
      await search.sendQueries();
      return search;
    } catch (error) {
      ports?.close();
      throw error;
    }
  }

  async stop(): Promise<void> {
    this.ports?.close();
    await this.link.close();
  }

  private async sendQueries(): Promise<void> {
    const { link, ports } = this;
    const { terms, random, ultrapeer } = this.options;
    const ip = link.info.seenAs ?? link.info.localIp;
    if (link.info.vendorMessages)
      link.send(encodeMessagesSupported(['queryStatusRequest', 'queryStatus', 'indication']));
    const address =
      ports && ip && (await this.udpGetsIn(ports.address.port)) ? { ip, port: ports.address.port } : undefined;
    this.oobAddress = address;
    const flags = QueryFlag.leafGuided | (address ? QueryFlag.oob | QueryFlag.semiReliableUdp : 0);
    const ggep = { SO: !!address, 6: address && ipv6Field(address.ip), I6: familyOf(ultrapeer.ip) === 6 };
    for (const query of terms) {
      const muid = markGuid(random.bytes(MUID_LENGTH));
      if (address) markOobMuid(muid, address);
      this.queries.set(guidKey(muid), query);
      const { text, sha1s } = query;
      link.send(encodeQuery({ muid, ttl: QUERY_TTL }, { text: text || NO_TEXT, sha1s, flags, ggep }));
    }
  }

  /** Hits that are sent into a firewall are lost, so ask the ultrapeer for a datagram first. */
  private udpGetsIn(port: number): Promise<boolean> {
    const { link, testMuid } = this;
    const { seenAs, localIp, vendorMessages } = link.info;
    const behindNat = seenAs !== undefined && seenAs !== localIp;
    if (!vendorMessages) return Promise.resolve(!behindNat);
    return new Promise((resolve) => {
      const limit = this.options.clock.after(UDP_TEST_MS, () => resolve(!this.ultrapeerCallsBack && !behindNat));
      this.passUdpTest = () => {
        limit.cancel();
        resolve(true);
      };
      link.send(encodeVendor('udpConnectBack', 1, { muid: testMuid }, uint16(port), testMuid));
    });
  }

  private onMessage(message: Buffer): void {
    if (kindOf(message) === 'queryHit' && this.queries.has(guidKey(message))) return this.onHit(message, 'tcp');
    const vendor = kindOf(message) === 'vendor' ? parseVendor(message) : undefined;
    if (vendor?.kind === 'messagesSupported') this.ultrapeerCallsBack = vendor.kinds.has('udpConnectBack');
    if (vendor?.kind !== 'queryStatusRequest') return;
    this.link.send(
      encodeVendor('queryStatus', 1, { muid: muidOf(message) }, uint16(Math.min(this.results, MAX_REPORTED_RESULTS))),
    );
  }

  private losesDatagram(): boolean {
    return this.oobAddress !== undefined && (this.options.losesDatagram?.() ?? false);
  }

  private onDatagram(datagram: Buffer, from: Endpoint): void {
    if (this.losesDatagram()) return;
    const { message, acknowledged = false } = this.reliable.read(datagram, from) ?? {};
    if (!message) return;
    if (muidOf(message).equals(this.testMuid)) return this.passUdpTest();
    if (!this.queries.has(guidKey(message))) return;
    if (kindOf(message) === 'queryHit') {
      const verdict = this.claimer.checkUdpHit(message, from);
      if (verdict === 'osqh' || verdict === 'oob') this.onHit(message, verdict);
    }
    const vendor = kindOf(message) === 'vendor' ? parseVendor(message) : undefined;
    if (vendor?.kind === 'indication') this.claimer.onIndication(message, vendor, from, acknowledged);
    if (vendor?.kind === 'exhaustion') this.claimer.onExhaustion(message, from);
  }

  private onHit(hit: Buffer, via: Delivery): void {
    if (!this.claimer.isNew(hit)) return;
    const { onlySha1 } = this.queries.get(guidKey(hit))!;
    for (const result of resultsOf(hit, via, this.options.ultrapeer)) {
      const identity = `${result.source} ${result.sha1} ${result.name}`;
      if ((onlySha1 && result.sha1 !== onlySha1) || this.shown?.has(identity)) continue;
      this.shown?.set(identity, true);
      this.results++;
      this.options.onResult(result);
    }
  }
}
