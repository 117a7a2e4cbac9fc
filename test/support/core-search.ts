import { createClaimer } from '../../src/capture/claimers.js';
import { seededRandom } from '../../src/base/random.js';
import { claim, EMPTY, hit, ipBytes, OOB, oobMuid, query } from './core-messages.js';
import { NODE, Rig } from './core-rig.js';

export const QUERIER = { ip: '203.0.113.77', port: 7777 };
export const QUERIER6 = { ip: '2001:db8:1111:2222:3333:4444:5555:6666', port: 7777 };

/** An OOB query that has passed through the node, from `upstream` to `downstream`. Every round gathers for 500 ms. */
export class Search extends Rig {
  constructor({ querier = QUERIER, secure = false, fields = {}, flags = OOB, via = {}, ...options } = {}) {
    super({ osqhDelay: 500, ...options });
    this.querier = querier;
    this.upstream = this.link(via.role ?? 'ultrapeer', via);
    this.downstream = this.ultrapeer();
    const ipv6 = querier.ip.includes(':') ? { 6: ipBytes(querier.ip) } : {};
    this.queryOptions = { flags, hops: via.role ? 0 : 2, fields: { ...(secure && { SO: EMPTY }), ...ipv6, ...fields } };
    this.muid = this.ask();
  }

  /** Another query like the first. */
  ask(querier = this.querier, link = this.upstream, changes = {}) {
    const muid = oobMuid(querier);
    link.send(query({ ...this.queryOptions, muid, ...changes }));
    return muid;
  }

  /** One hit for each count of entries. */
  answer(...counts) {
    const hits = counts.map((entries) => hit(this.muid, { entries }));
    this.downstream.send(...hits);
    return hits;
  }

  /** Answers, and waits for the indication. */
  offer(...counts) {
    this.answer(...counts);
    this.advance(500);
    return this.takeSummaries();
  }

  /** Returns the datagrams of the next 200 ms, which is before any new indication. */
  claim(count, { from = this.querier, ...options } = {}) {
    this.datagram(claim(this.muid, count, options), from);
    this.advance(200);
    return this.takeUdp();
  }

  /** The datagram that one hit becomes, if any. */
  deliver(sent, options) {
    this.downstream.send(sent);
    this.advance(500);
    this.takeUdp();
    return this.claim(255, options).find((datagram) => datagram[16] === 0x81);
  }

  /** Puts a model of a real client at the querier's address. `carry` is the network, in both directions. */
  attach(name, carry = (deliver) => this.clock.after(20, deliver)) {
    const seen = [];
    const model = createClaimer(name, {
      clock: this.clock,
      random: seededRandom(2),
      send: (bytes) => carry(() => this.datagram(bytes, this.querier), bytes, false),
      onHit: (bytes, verdict) => seen.push({ bytes, verdict }),
    });
    const record = this.transmit;
    this.transmit = (bytes, to, done) => {
      carry(() => model.receive(bytes, NODE), bytes, true);
      record(bytes, to, done);
    };
    return seen;
  }
}
