// A core on a virtual clock, with links and a UDP socket that record what they are given.
import { every, VirtualClock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { Core } from '../../src/routing/core.js';
import { qrpTableOf } from '../../src/wire/qrp.js';
import { toBase32 } from '../../src/wire/urn.js';
import { nameOf, qrpTable, summaryOf } from './core-messages.js';
import { settingsWith } from './settings.js';

export const NODE = { ip: '203.0.113.1', port: 6346 };

export const nonZero = (tally) => Object.fromEntries(Object.entries(tally).filter(([, count]) => count !== 0));
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

class Neighbour {
  received = [];
  /** Its send queue has no room. */
  full = false;
  closed = false;
  /** Otherwise it counts as answering the keep-alive pings. */
  silent = false;

  constructor(core, info) {
    this.core = core;
    this.address = info.remote;
    const send = (message) => !this.full && this.received.push(Buffer.from(message)) > 0;
    this.peer = core.addPeer({ send, close: () => (this.closed = true) }, info);
    this.greeting = this.received.splice(0);
  }

  send(...messages) {
    for (const message of messages) lend(message, (copy) => this.core.receive(this.peer, copy));
    return this;
  }

  /** The messages of one name since the last time that they were taken. */
  take(name) {
    const taken = this.received.filter((message) => nameOf(message) === name);
    this.received = this.received.filter((message) => nameOf(message) !== name);
    return taken;
  }

  close() {
    this.core.removePeer(this.peer, 'closedByPeer');
  }
}

/** A real link reuses its buffer, so whatever the core keeps without copying is spoiled here too. */
function lend(message, use) {
  const copy = Buffer.from(message);
  use(copy);
  copy.fill(0xee);
}

export class Rig {
  clock = new VirtualClock();
  /** Each has `bytes`, `to` and `at`. */
  datagrams = [];
  connectBacks = [];
  neighbours = [];
  transmit = (bytes, to, done) => {
    this.datagrams.push({ bytes, to: { ip: to.ip, port: to.port }, at: this.clock.now() });
    done(true);
  };

  constructor({ families = [4], address = NODE, seed = 1, onInternalError, ...settings } = {}) {
    // The route table allocates its capacity in advance.
    this.settings = settingsWith({ maxRoutes: 10_000, ...settings });
    this.core = new Core({
      clock: this.clock,
      random: seededRandom(seed),
      settings: this.settings,
      address,
      udp: { families, send: (bytes, to, done) => this.transmit(Buffer.from(bytes), to, done) },
      connectBack: (target) => this.connectBacks.push(target),
      onInternalError,
    });
    every(this.clock, 10_000, () => {
      for (const { peer, silent } of this.neighbours) if (!silent) peer.lastHeardAt = this.clock.now();
    });
  }

  link(role, { ip, ...info } = {}) {
    const number = this.neighbours.length;
    const remote = { ip: ip ?? `198.51.${100 + Math.floor(number / 90)}.${1 + (number % 90)}`, port: 40_000 };
    this.neighbours.push(new Neighbour(this.core, { role, remote, ...info }));
    return this.neighbours.at(-1);
  }

  ultrapeer(info) {
    return this.link('ultrapeer', info);
  }

  /** With `words`, it sends a QRP table of them. */
  leaf({ words, ...info } = {}) {
    return this.link('leaf', info).send(...(words ? qrpTable(words) : []));
  }

  advance(ms) {
    this.clock.advance(ms);
  }

  datagram(message, from) {
    lend(message, (copy) => this.core.receiveDatagram(copy, from));
  }

  /** The datagrams since the last time that they were taken. */
  takeUdp() {
    return this.datagrams.splice(0).map(({ bytes }) => bytes);
  }

  takeSummaries() {
    return this.takeUdp().map(summaryOf);
  }

  get drops() {
    return nonZero(this.core.stats.drops);
  }

  get tcpReasons() {
    return nonZero(this.core.stats.hits.tcpReasons);
  }

  get outcomes() {
    const { outcomes, buffered } = this.core.stats.hits;
    const volumes = Object.entries({ ...outcomes, buffered });
    return nonZero(Object.fromEntries(volumes.map(([name, { messages }]) => [name, messages])));
  }
}

/** Shares `files`, each of which matches the words of its name. */
export function localContent(files) {
  const wordsOf = ({ name }) => name.split(/\W+/);
  return {
    revision: 1,
    busy: false,
    totals: { files: files.length, bytes: 1 << 20 },
    pushes: [],
    words: files.flatMap(wordsOf),
    qrpTable: qrpTableOf(16, files.flatMap(wordsOf)),
    search: (words) => files.filter((file) => words.every((word) => wordsOf(file).includes(word))),
    push(index, downloader) {
      this.pushes.push({ index, downloader });
    },
  };
}

export const localFiles = (count) =>
  times(count, (index) => ({
    index,
    name: `lunar survey ${index}.pdf`,
    size: 5000,
    sha1: toBase32(Buffer.alloc(20, index)),
  }));
