//     searcher - querier - relay 0 - relay 1 - ... - relay 4
//                             |         |               |
//                         responders, which ignore OOB and answer by TCP
//
// The relays are real cores. So is the querier, if it is an osqh.
import { VirtualClock } from '../../../src/base/clock.js';
import { seededRandom } from '../../../src/base/random.js';
import { Core } from '../../../src/routing/core.js';
import { parseEntries } from '../../../src/wire/hit.js';
import { muidOf, nameOf, ping, push, query, serialOf } from '../../support/core-messages.js';
import { settingsWith } from '../../support/settings.js';
import { GtkQuerier } from './gtk-querier.js';

const QUERIER = { ip: '203.0.113.77', port: 6346 };
const SEARCHER = { ip: '203.0.113.78', port: 6346 };
const STRANGER = { ip: '203.0.113.79', port: 6346 };
const addressOf = (relay) => ({ ip: `198.51.100.${10 + relay}`, port: 6346 });
const IP_AND_UDP_HEADERS = 28;
const END_MS = 55_000;

export class World {
  clock = new VirtualClock();
  /** When each result first reached the searcher, by its file index. */
  results = new Map();
  /** When each Push reached its responder, by the index of the hit's first file. */
  pushes = new Map();
  /** The MUID that each search had among the relays, by its text. */
  muids = new Map();

  constructor(plan, usesOsqh) {
    Object.assign(this, { plan, usesOsqh, random: seededRandom(plan.seed) });
    const answers = plan.searches.flatMap((search) => search.answers);
    this.answers = new Map(answers.map((answer) => [serialOf(answer.message), answer]));
    this.relays = plan.relays.map(({ osqh, udpRate, bandwidth }, index) =>
      this.newCore(addressOf(index), { osqh: osqh && usesOsqh, udpRate, bandwidth }, (bytes) =>
        this.toQuerier(bytes, index),
      ),
    );
    for (let index = 1; index < this.relays.length; index++)
      this.join(this.relays[index - 1], this.relays[index], plan.relays[index].linkMs, 0);
    this.querier = plan.querier === 'osqh' ? this.osqhQuerier() : this.gtkQuerier();
    this.responders = new Map(plan.responders.map((responder) => [responder, this.attach(responder)]));
  }

  run() {
    const { clock, plan } = this;
    plan.searches.forEach(({ at, muid, answers }, number) => {
      const text = `lunar survey number${number}`;
      clock.after(at, () => this.querier.search(muid, text));
      for (const answer of answers) clock.after(answer.at, () => this.answer(answer, this.muids.get(text)));
    });
    if (plan.stop) clock.after(plan.stop.at, () => this.relays[plan.stop.relay].stop());
    clock.advance(END_MS);
    return this;
  }

  newCore(address, settings, send) {
    return new Core({
      clock: this.clock,
      random: seededRandom(this.plan.seed + Number(address.ip.split('.')[3])),
      settings: settingsWith({ maxRoutes: 200, ...settings }),
      address,
      udp: { families: [4], send: (bytes, to, done) => (send(Buffer.from(bytes), to), done(true)) },
    });
  }

  /** One end of a link between ultrapeers. What it has taken still arrives after it is closed. */
  end(core, remote, osqh, delayMs, queuedBytes, deliver) {
    const send = (message) => {
      const copy = Buffer.from(message);
      if (nameOf(copy) === 'query') this.onQuery(copy);
      this.clock.after(delayMs, () => deliver(copy));
      return true;
    };
    const info = { role: 'ultrapeer', remote: { ip: remote.ip, port: 40_000 }, listenPort: remote.port, osqh };
    return core.addPeer({ send, close: () => undefined, queuedBytes }, info);
  }

  join(near, far, linkMs, backlogMs) {
    const queuedBytes = backlogMs > 0 ? 100_000 : 0;
    const outward = this.end(near, far.ownAddress.bound, far.settings.osqh, linkMs, 0, (sent) =>
      far.receive(inward, sent),
    );
    const inward = this.end(far, near.ownAddress.bound, near.settings.osqh, linkMs + backlogMs, queuedBytes, (sent) =>
      near.receive(outward, sent),
    );
  }

  /** The node's own limits end a query at the fourth relay. Other makes let it go further, and so do these links. */
  onQuery(sent) {
    sent.set([3, 1], 17);
    this.muids.set(sent.toString('latin1', 25, sent.indexOf(0, 25)), muidOf(Buffer.from(sent)));
  }

  gtkQuerier() {
    const { clock, plan } = this;
    const [{ linkMs }, relay] = [plan.relays[0], this.relays[0]];
    const querier = new GtkQuerier(QUERIER, plan.querier === 'gtk-gnutella for a leaf', {
      sendByTcp: (sent) => {
        if (nameOf(sent) === 'query') this.onQuery(Buffer.from(sent));
        clock.after(linkMs, () => relay.receive(peer, sent));
      },
      sendByUdp: (bytes, to) => this.fromQuerier(bytes, to),
      onHit: (hit) => this.onHit(hit),
    });
    const queuedBytes = plan.backlogMs > 0 ? 100_000 : 0;
    const peer = this.end(relay, QUERIER, false, linkMs + plan.backlogMs, queuedBytes, (sent) =>
      querier.onMessage(sent),
    );
    return querier;
  }

  osqhQuerier() {
    const core = this.newCore(QUERIER, { osqh: this.usesOsqh }, (bytes, to) => this.fromQuerier(bytes, to));
    this.join(core, this.relays[0], this.plan.relays[0].linkMs, this.plan.backlogMs);
    // Proves its UDP open, whatever its NAT does later.
    core.receiveDatagram(ping(), STRANGER);
    const leaf = this.leafOf(core, SEARCHER, (sent) => nameOf(sent) === 'hit' && this.onHit(sent));
    return {
      search: (muid, text) => core.receive(leaf, query({ muid, text, ttl: 4 })),
      push: (message) => core.receive(leaf, message),
      onDatagram: (bytes, from) => core.receiveDatagram(bytes, from),
    };
  }

  leafOf(core, remote, onMessage) {
    const link = { send: (sent) => (onMessage(sent), true), close: () => undefined };
    return core.addPeer(link, { role: 'leaf', remote });
  }

  attach({ relay, guid }) {
    return this.leafOf(this.relays[relay], { ip: '192.0.2.9', port: 40_000 }, (sent) => {
      if (nameOf(sent) === 'push' && sent.subarray(23, 39).equals(guid))
        this.pushes.set(sent.readUInt32LE(39), this.clock.now());
    });
  }

  answer({ responder, message }, muid) {
    if (muid)
      this.relays[responder.relay].receive(this.responders.get(responder), Buffer.concat([muid, message.subarray(16)]));
  }

  onHit(hit) {
    for (const { index } of parseEntries(hit)) {
      if (this.results.has(index)) continue;
      this.results.set(index, this.clock.now());
      const { pushAfterMs, responder } = this.answers.get(index) ?? {};
      if (pushAfterMs === undefined) continue;
      this.clock.after(pushAfterMs, () => this.querier.push(push(responder.guid, SEARCHER, { index, ttl: 7 })));
    }
  }

  toQuerier(bytes, relay) {
    this.carry(bytes, relay, () => {
      if (this.clock.now() < this.plan.natClosesAt) this.querier.onDatagram(bytes, addressOf(relay));
    });
  }

  fromQuerier(bytes, to) {
    const relay = this.relays.findIndex((_, index) => addressOf(index).ip === to.ip);
    const { relays, natChangesPort, stop } = this.plan;
    if (!relays[relay]?.hearsUdp) return;
    this.carry(bytes, relay, () => {
      if (stop?.relay === relay && this.clock.now() >= stop.at) return;
      this.relays[relay].receiveDatagram(bytes, natChangesPort ? { ...QUERIER, port: 50_000 } : QUERIER);
    });
  }

  carry(bytes, relay, deliver) {
    const { relays, mtu, loss, jitterMs } = this.plan;
    if (bytes.length + IP_AND_UDP_HEADERS > mtu || this.random.fraction() < loss) return;
    this.clock.after(relays[relay].udpMs + jitterMs * this.random.fraction() ** 4, deliver);
  }
}
