import type { Role } from '../../src/routing/peer.js';
import { type Endpoint, readIpv4 } from '../../src/wire/address.js';
import { encodeBye } from '../../src/wire/bye.js';
import { serventGuidAt } from '../../src/wire/hit.js';
import { kindOf, muidOf } from '../../src/wire/message.js';
import { encodePong } from '../../src/wire/ping-pong.js';
import { encodePush } from '../../src/wire/push.js';
import { encodeQuery, markOobMuid } from '../../src/wire/query.js';
import { encodeVendor } from '../../src/wire/vendor.js';
import { newMuid, ScriptedPeer } from '../../test/support/scripted-peer.js';
import { until } from '../../test/support/wait.js';
import { anyLoopbackIp, anyTopic, between, chance, type Ledger, pick } from './ledger.js';
import type { UdpHosts } from './udp-hosts.js';

/** Where a MUID names the neighbour that sent it. OOB leaves these bytes alone. */
const SENDER_AT = 4;

export interface Surroundings {
  node: Endpoint;
  ledger: Ledger;
  udp: UdpHosts;
}

/** One link's worth of searching and answering. */
export class Neighbour {
  /** One that will leave by a reset never searches, so that no hit is on its way to it and the count stays exact. */
  private readonly exit: 'bye' | 'halfClose' | 'reset';
  private leaving = false;

  private constructor(
    private readonly peer: ScriptedPeer,
    readonly role: Role,
    /** It stays to the end, so that a hit which falls back to TCP always has a way to its querier. */
    readonly isSteady: boolean,
    private readonly serial: number,
    private readonly around: Surroundings,
  ) {
    this.exit = isSteady ? 'bye' : pick(['bye', 'bye', 'halfClose', 'halfClose', 'reset'] as const);
    peer.onMessage = (message) => this.receive(message);
    if (role === 'leaf' || chance(0.5)) peer.share(anyTopic());
    if (role === 'leaf' && chance(0.5)) peer.send(encodeVendor('pushProxyRequest', 2, { muid: peer.guid }));
  }

  static async connect(role: Role, around: Surroundings, isSteady = false): Promise<Neighbour> {
    const localAddress = anyLoopbackIp();
    const headers = {
      'Listen-IP': `${localAddress}:6346`,
      'X-Ultrapeer-Query-Routing': role === 'ultrapeer' ? '0.1' : undefined,
    };
    const tls = pick(['direct', 'upgrade', undefined, undefined] as const);
    const options = { role, localAddress, headers, tls, deflate: chance(0.8), forget: true };
    const peer = await ScriptedPeer.connect(around.node, options);
    if ('encrypted' in peer.socket) around.ledger.counts.tlsLinks++;
    return new Neighbour(peer, role, isSteady, ++around.ledger.counts.linksOpened, around);
  }

  get searches(): boolean {
    return this.exit !== 'reset';
  }

  search(): void {
    const muid = newMuid();
    muid.writeUInt32LE(this.serial, SENDER_AT);
    const isLeaf = this.role === 'leaf';
    const querier = (this.isSteady || (!isLeaf && chance(0.6))) && this.around.udp.anyQuerier(this.isSteady);
    if (querier) markOobMuid(muid, querier.address);
    // Most of an ultrapeer's queries are on their last hop.
    const header = isLeaf ? { muid, ttl: 4 } : { muid, ttl: chance(0.05) ? 3 : 1, hops: 2 };
    const query = { text: anyTopic(), flags: querier ? querier.flags : 0, ggep: { SO: querier && chance(0.8) } };
    this.peer.send(encodeQuery(header, query));
    this.around.ledger.counts.queries++;
  }

  tellOfHost(): void {
    const host = { ip: anyLoopbackIp(), port: 6346 };
    this.peer.send(encodePong({ muid: newMuid(), hops: 1 }, { host, ultrapeer: true }));
  }

  /** Sends nothing more, and waits until the node has handled all that it did send. */
  async fallSilent(): Promise<void> {
    this.leaving = true;
    this.peer.answersPings = false;
    await this.peer.sync();
  }

  async leave(): Promise<void> {
    const { peer } = this;
    await this.fallSilent();
    if (this.exit === 'bye') peer.send(encodeBye(newMuid(), { code: 200, reason: 'Done' }));
    else if (this.exit === 'halfClose') peer.socket.end();
    // Node cannot reset a TLS socket, but this ends one with no TLS farewell.
    else if ('encrypted' in peer.socket) peer.socket.destroy();
    else peer.socket.resetAndDestroy();
    await until(() => peer.closed, 'the node to close a link');
    peer.close();
  }

  private receive(message: Buffer): void {
    const { ledger } = this.around;
    const kind = kindOf(message);
    if (kind === 'push') ledger.counts.pushes++;
    if (kind === 'queryHit') ledger.arrive('byTcp', message, message.readUInt32LE(SENDER_AT) === this.serial);
    if (this.leaving) return;
    if (kind === 'query') this.answer(muidOf(message));
    if (kind === 'queryHit' && chance(0.25)) this.push(message);
  }

  private answer(muid: Buffer): void {
    const { ledger, udp, node } = this.around;
    const isLeaf = this.role === 'leaf';
    const isProxied = !isLeaf && readIpv4(muid, 0) === node.ip;
    if (isProxied) udp.offerHits(muid);
    const count = isProxied ? between(2, 4) : chance(isLeaf ? 0.35 : 0.1) ? between(1, 3) : 0;
    if (count > 0) this.peer.send(...Array.from({ length: count }, () => ledger.newHit(muid)));
    if (chance(0.005)) this.peer.send(ledger.newHit(newMuid()));
  }

  private push(hit: Buffer): void {
    const downloader = { ip: anyLoopbackIp(), port: 6346 };
    const push = { serventGuid: hit.subarray(serventGuidAt(hit)), fileIndex: 1, downloader };
    this.peer.send(encodePush({ muid: newMuid(), ttl: 5 }, push));
  }
}
