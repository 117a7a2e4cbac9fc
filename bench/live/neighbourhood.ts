import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../src/base/clock.js';
import { systemRandom } from '../../src/base/random.js';
import type { Role } from '../../src/routing/peer.js';
import type { Endpoint } from '../../src/wire/address.js';
import { encodeMessage, markGuid } from '../../src/wire/message.js';
import { encodeQrpUpdate } from '../../src/wire/qrp.js';
import { LoadPeer } from './load-peer.js';
import { peerIp, type Size } from './subjects.js';
import type { Workload } from './workload.js';

/** A peer that was turned away waits for a random time up to this, and tries again. */
const RETRY_WITHIN_MS = 10_000;
const MAX_TRIES = 30;
const UNKNOWN_TYPE = 0xcd;
const FILLER_BYTES = 2048;
const FILLERS_PER_MS = 10;

/** A message of a type that the node counts and drops. */
export const filler = (bytes: number): Buffer =>
  encodeMessage(UNKNOWN_TYPE, { muid: systemRandom.bytes(16) }, Buffer.alloc(bytes));

export interface NeighbourhoodPlan extends Size {
  tlsShare: number;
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

  private isCrowd = false;
  private readonly tables: Buffer[][];

  constructor(
    private readonly clock: Clock,
    private readonly plan: NeighbourhoodPlan,
    workload: Workload,
  ) {
    const newMuid = (): Buffer => markGuid(systemRandom.bytes(16));
    this.tables = Array.from({ length: plan.leaves }, (_, leaf) =>
      encodeQrpUpdate(workload.tableOf(leaf), undefined, newMuid),
    );
  }

  get all(): LoadPeer[] {
    return [...this.ultrapeers, ...this.leaves];
  }

  async joinOneByOne(node: Endpoint): Promise<void> {
    for (const join of this.joins(node)) await join();
  }

  /** As after a restart of the node: each peer calls at a random time within `spreadMs`, and again until it gets in. */
  async joinInACrowd(node: Endpoint, spreadMs: number): Promise<void> {
    this.isCrowd = true;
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
    await Promise.all(this.joins(node).map(persist));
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
    for (const peer of this.all) peer?.close();
  }

  private joins(node: Endpoint): (() => Promise<void>)[] {
    const { ultrapeers, leaves } = this.plan;
    return [
      ...Array.from({ length: ultrapeers }, (_, index) => async () => {
        const peer = (this.ultrapeers[index] = await this.connect(node, index, 'ultrapeer'));
        peer.onMessage = (message) => this.onUltrapeerMessage(message);
      }),
      ...Array.from({ length: leaves }, (_, index) => async () => {
        const peer = (this.leaves[index] = await this.connect(node, ultrapeers + index, 'leaf'));
        peer.onMessage = (message) => this.onLeafMessage(index, message);
        for (const message of this.tables[index]) peer.queue(message);
        peer.flush();
      }),
    ];
  }

  private async connect(node: Endpoint, index: number, role: Role): Promise<LoadPeer> {
    const { tlsShare, writesEachMessage } = this.plan;
    const tls = Math.floor((index + 1) * tlsShare) > Math.floor(index * tlsShare);
    const peer = await LoadPeer.connect(this.clock, node, peerIp(index), role, tls);
    if (this.isCrowd) await peer.greeted(this.clock);
    peer.writesEachMessage = writesEachMessage;
    return peer;
  }
}
