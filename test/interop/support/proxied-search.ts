// searcher (leaf) - gtk-gnutella - nodes - responder (leaf). gtk-gnutella asks for OOB, and the responder ignores that.
import { randomBytes } from 'node:crypto';
import type { Endpoint } from '../../../src/wire/address.js';
import { encodeHit } from '../../../src/wire/hit-writer.js';
import { parseEntries } from '../../../src/wire/hit.js';
import { muidOf } from '../../../src/wire/message.js';
import { encodeQuery, parseQuery } from '../../../src/wire/query.js';
import { toBase32 } from '../../../src/wire/urn.js';
import { newMuid, ScriptedPeer } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import type { GtkGnutella } from './gtk-gnutella.js';

const RESPONDER = { ip: '198.51.100.3', port: 6346 };
let serial = 0;

/** One search that has reached the responder. */
export class ProxiedSearch {
  /** The names in the hits so far. */
  readonly sent: string[] = [];

  constructor(
    private readonly chain: Chain,
    /** As the searcher gave it. */
    readonly muid: Buffer,
    /** As the responder got it. */
    readonly query: Buffer,
  ) {}

  get hitsAtLeaf() {
    return this.chain.searcher.all('queryHit', this.muid);
  }

  /** Each once, since a hit whose acknowledgement is lost comes by both ways. */
  get namesAtLeaf() {
    return [...new Set(this.hitsAtLeaf.flatMap((hit) => parseEntries(hit).map(({ name }) => name)))];
  }

  /** Sends so many hits in one write, and returns them. */
  answer(count: number, entriesEach = 1, extra = {}) {
    const { responder } = this.chain;
    const hits = Array.from({ length: count }, () => {
      const entries = Array.from({ length: entriesEach }, () => {
        const name = `${parseQuery(this.query).text} take ${++serial}.ogg`;
        this.sent.push(name);
        return { index: serial, name, size: 3_000_000 + serial, sha1: toBase32(randomBytes(20)) };
      });
      const source = { responder: RESPONDER, guid: responder.guid, vendor: 'RAZA' };
      return encodeHit({ muid: muidOf(this.query), ttl: 5 }, { ...source, entries, ...extra });
    });
    responder.send(...hits);
    return hits;
  }

  async untilAllArrive() {
    await until(() => this.namesAtLeaf.length >= this.sent.length, `${this.sent.length} results at the leaf`, 60_000);
  }
}

export class Chain {
  private constructor(
    readonly searcher: ScriptedPeer,
    readonly responder: ScriptedPeer,
  ) {}

  /** `link` joins the node to gtk-gnutella. It comes after the responder, whose words are then in the node's first table. */
  static async start(gtk: GtkGnutella, node: Endpoint, link: () => Promise<unknown>, searcherIp = '203.0.113.3') {
    const responder = await ScriptedPeer.connect(node, { role: 'leaf', localAddress: RESPONDER.ip });
    responder.share('tuning fork.ogg');
    await responder.sync();
    await link();
    const searcher = await ScriptedPeer.connect(gtk.address, { role: 'leaf', localAddress: searcherIp });
    await searcher.sync();
    return new Chain(searcher, responder);
  }

  /** gtk-gnutella gives a search up at once while its copy of the node's QRP table has no match, so this tries again. */
  async search(triesLeft = 10): Promise<ProxiedSearch> {
    const [text, muid] = [`tuning fork try${++serial}`, newMuid()];
    this.searcher.send(encodeQuery({ muid, ttl: 4 }, { text }));
    const arrived = () => this.responder.all('query').find((query) => parseQuery(query).text === text);
    try {
      return new ProxiedSearch(this, muid, await until(arrived, 'the query', 4000));
    } catch (error) {
      if (triesLeft === 0) throw error;
      return this.search(triesLeft - 1);
    }
  }

  close() {
    this.searcher.close();
    this.responder.close();
  }
}
