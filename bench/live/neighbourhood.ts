import { setTimeout as sleep } from 'node:timers/promises';
import { type Clock, every, type Timer } from '../../src/base/clock.js';
import { systemRandom } from '../../src/base/random.js';
import type { Role } from '../../src/routing/peer.js';
import type { Endpoint } from '../../src/wire/address.js';
import { encodeMessage, markGuid } from '../../src/wire/message.js';
import { encodePing } from '../../src/wire/ping-pong.js';
import { encodeQrpUpdate } from '../../src/wire/qrp.js';
import { LoadPeer, type TlsMake } from './load-peer.js';
import { peerIp, type Size } from './subjects.js';
import type { Workload } from './workload.js';

/** A peer that was turned away waits for a random time up to this, and tries again. */
const RETRY_WITHIN_MS = 10_000;
const MAX_TRIES = 10;
/** As LimeWire's ultrapeers do. */
const PING_EVERY_MS = 3000;
const UNKNOWN_TYPE = 0xcd;
const FILLER_BYTES = 2048;
const FILLERS_PER_MS = 10;

const newMuid = (): Buffer => markGuid(systemRandom.bytes(16));

/** A message of a type that the node counts and drops. */
export const filler = (bytes: number): Buffer =>
  encodeMessage(UNKNOWN_TYPE, { muid: systemRandom.bytes(16) }, Buffer.alloc(bytes));

export interface NeighbourhoodPlan extends Size {
  tlsShare: number;
  /** The links with TLS take these in turn. gtk-gnutella refuses LimeWire's cipher, so a comparison has only its own. */
  tlsMakes?: TlsMake[];
  writesEachMessage: boolean;
}

/** The ultrapeers and leaves around the node under test. */
export class Neighbourhood {
  readonly ultrapeers: LoadPeer[] = [];
  readonly leaves: LoadPeer[] = [];
  /** Handshakes that failed and were tried again. */
  retries = 0;
  onUltrapeerMessage: (message: Buffer) => void = () => undefined;
  onLeafMessage: (index: number, message: Buffer) => void = () => undefined;

  private readonly tables: Buffer[][];
  private readonly ultrapeerTable: Buffer[];
  private readonly pingers: Timer[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly plan: NeighbourhoodPlan,
    workload: Workload,
  ) {
    this.ultrapeerTable = encodeQrpUpdate(workload.ultrapeerTable(), undefined, newMuid);
    this.tables = Array.from({ length: plan.leaves }, (_, leaf) =>
      encodeQrpUpdate(workload.tableOf(leaf), undefined, newMuid),
    );
  }

  get all(): LoadPeer[] {
    return [...this.ultrapeers, ...this.leaves];
  }

  /** As after a restart of the node: each peer calls at a random time within `spreadMs`, and again until it gets in. */
  async join(node: Endpoint, spreadMs = 0, leaves = this.plan.leaves): Promise<void> {
    const persist = async (join: () => Promise<void>): Promise<void> => {
      for (let tries = 1; ; tries++, this.retries++) {
        await sleep(Math.random() * (tries === 1 ? spreadMs : RETRY_WITHIN_MS));
        try {
          return await join();
        } catch (error) {
          if (tries === MAX_TRIES) throw error;
        }
      }
    };
    await Promise.all(this.joins(node, leaves).map(persist));
  }

  /** Has each leaf send this many bytes of filler. */
  async sendFiller(bytes: number): Promise<void> {
    for (let sent = 0; sent < bytes; sent += FILLER_BYTES) {
      const message = filler(FILLER_BYTES);
      for (const leaf of this.leaves) {
        leaf.queue(message);
        leaf.flush();
      }
      await sleep(this.leaves.length / FILLERS_PER_MS);
    }
  }

  close(): void {
    for (const pinger of this.pingers) pinger?.cancel();
    for (const peer of this.all) peer?.close();
  }

  /** For the ultrapeers and the first `leaves` leaves, unless they have a link. */
  private joins(node: Endpoint, leaves: number): (() => Promise<void>)[] {
    const { ultrapeers } = this.plan;
    const missing = (peers: LoadPeer[], count: number): number[] =>
      Array.from({ length: count }, (_, index) => index).filter((index) => !peers[index]?.isOpen);
    return [
      ...missing(this.ultrapeers, ultrapeers).map((index) => async () => {
        const peer = (this.ultrapeers[index] = await this.connect(node, index, 'ultrapeer', this.ultrapeerTable));
        peer.onMessage = (message) => this.onUltrapeerMessage(message);
        this.pingers[index]?.cancel();
        this.pingers[index] = every(this.clock, PING_EVERY_MS, () =>
          peer.queue(encodePing({ muid: newMuid(), ttl: 3 })),
        );
      }),
      ...missing(this.leaves, leaves).map((index) => async () => {
        const peer = (this.leaves[index] = await this.connect(node, ultrapeers + index, 'leaf', this.tables[index]));
        peer.onMessage = (message) => this.onLeafMessage(index, message);
      }),
    ];
  }

  private async connect(node: Endpoint, index: number, role: Role, table: Buffer[]): Promise<LoadPeer> {
    const { tlsShare, tlsMakes = ['gtkGnutella'], writesEachMessage } = this.plan;
    const withTlsBefore = Math.floor(index * tlsShare);
    const hasTls = Math.floor((index + 1) * tlsShare) > withTlsBefore;
    const tls = tlsMakes[withTlsBefore % tlsMakes.length];
    const peer = await LoadPeer.connect(this.clock, node, peerIp(index), role, hasTls ? tls : undefined);
    for (const message of [...table, encodePing({ muid: newMuid() })]) peer.queue(message);
    peer.flush();
    await peer.greeted(this.clock);
    peer.writesEachMessage = writesEachMessage;
    return peer;
  }
}
