import { TokenBucket } from '../../base/token-bucket.js';
import { encodeQrpUpdate, QrpTable } from '../../wire/qrp.js';
import type { Context } from '../context.js';
import { INDEX_BITS, LeafIndex } from './leaf-index.js';
import type { LocalContent } from '../queries/local-content.js';
import type { Peer } from '../peer.js';
import { QrpReceiver } from './qrp-receiver.js';

/** A quiet node announces a new leaf at once, and a busy one sends a patch every 30 s. */
const PATCHES_PER_SECOND = 1 / 30;
const PATCHES_AT_ONCE = 4;

/** Takes in the neighbours' QRP tables, and gives the ultrapeers the merger of the leaves' and our own. */
export class QrpExchange {
  readonly leafIndex = new LeafIndex();

  private readonly receivers = new Map<Peer, QrpReceiver>();
  /** Every ultrapeer holds this same table, so one patch serves them all. */
  private published = new QrpTable(INDEX_BITS);
  /** The messages that give a new ultrapeer all of it. */
  private wholeTable: Buffer[] | undefined;
  private publishedRevisions = { leaves: 0, content: -1 };
  private readonly patchRate: TokenBucket;

  constructor(private readonly context: Context) {
    this.patchRate = new TokenBucket(PATCHES_PER_SECOND, PATCHES_AT_ONCE, context.clock.now());
  }

  /** Throws `Malformed`, after which the peer's table cannot be trusted. */
  receive(peer: Peer, message: Buffer, now: number): void {
    let receiver = this.receivers.get(peer);
    if (!receiver) this.receivers.set(peer, (receiver = new QrpReceiver(now)));
    const result = receiver.receive(message, now);
    if (result) this.install(peer, result === 'reset' ? undefined : result);
  }

  greet(peer: Peer): void {
    if (!takesOurTable(peer)) return;
    for (const message of (this.wholeTable ??= this.encode(this.published, undefined))) peer.send(message);
  }

  forget(peer: Peer): void {
    this.receivers.get(peer)?.close();
    this.receivers.delete(peer);
    this.install(peer, undefined);
  }

  tick(now: number, content: LocalContent | undefined): void {
    const revisions = { leaves: this.leafIndex.revision, content: content?.revision ?? -1 };
    const contentChanged = revisions.content !== this.publishedRevisions.content;
    if (revisions.leaves === this.publishedRevisions.leaves && !contentChanged) return;
    if (!this.patchRate.take(1, now)) return;
    this.publishedRevisions = revisions;

    const table = this.leafIndex.merged();
    content?.qrpTable.forEachSet((slot) => table.set(slot));
    if (Buffer.compare(table.bitmap, this.published.bitmap) === 0) return;
    const takers = [...this.context.ultrapeers].filter(takesOurTable);
    for (const message of takers.length > 0 ? this.encode(table, this.published) : [])
      for (const peer of takers) peer.send(message);
    this.published = table;
    this.wholeTable = undefined;
  }

  private install(peer: Peer, table: QrpTable | undefined): void {
    peer.qrp = table;
    if (peer.isLeaf) this.leafIndex.update(peer);
  }

  private encode(table: QrpTable, held: QrpTable | undefined): Buffer[] {
    return encodeQrpUpdate(table, held, () => this.context.newMuid());
  }
}

function takesOurTable(peer: Peer): boolean {
  return !peer.isLeaf && peer.info.lastHopQrp === true;
}
