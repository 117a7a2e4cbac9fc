import { keepable } from '../../wire/message.js';
import type { LinkEnd, LinkEnds, TrafficListener } from '../packets/listener.js';
import { isSameServent, type NodeAddress, nodeEndOf, NodeFinder } from './node-finder.js';

/** Standard input cannot be read twice, so the start of the traffic waits in memory until the node is known. */
export const MAX_WAITING_BYTES = 16 << 20;
/** What a waiting event costs beyond its message. */
const EVENT_OVERHEAD = 400;
const MAX_RECORDER_ADDRESSES = 16;

/** Hears the captured node's own links. A link is known by the identity of its `neighbour`. */
export interface NodeListener {
  onLinkUp(neighbour: LinkEnd, node: LinkEnd, nowMs: number): void;
  onReceived(neighbour: LinkEnd, message: Buffer, nowMs: number): void;
  onSent(message: Buffer): void;
  onLinkDown(neighbour: LinkEnd, nowMs: number): void;
}

export type HowFound = 'given' | 'recording' | 'handshakes' | 'guess';

/** Finds the captured node, and passes on its traffic alone. */
export class NodeFilter implements TrafficListener {
  readonly finder: NodeFinder;
  node: NodeAddress[] = [];
  found: HowFound = 'given';
  /** Readable links between other hosts. */
  otherLinks = 0;

  /** The node, if the capture is its own recording and no other node was asked for. */
  private recorder: LinkEnd | undefined;
  /** Undefined once the node is known. */
  private waiting: (() => void)[] | undefined = [];
  private waitingBytes = 0;
  private readonly neighbours = new Map<LinkEnds, LinkEnd>();

  constructor(
    private readonly given: readonly NodeAddress[],
    private readonly listener: NodeListener,
  ) {
    this.finder = new NodeFinder(given);
  }

  onHandshake(ends: LinkEnds): void {
    this.finder.add(ends);
    if (!this.waiting) return;
    if (this.given.length === 0) this.recorder = ends.find(({ isRecorder }) => isRecorder);
    if (this.recorder || this.finder.isConvinced) this.decide();
  }

  onLinkUp(ends: LinkEnds, nowMs: number): void {
    if (this.waiting) return this.wait(EVENT_OVERHEAD * 4, () => this.onLinkUp(ends, nowMs));
    const node = this.recorder ? this.recorderEndOf(ends, this.recorder) : nodeEndOf(ends, this.node);
    if (!node) return void this.otherLinks++;
    const neighbour = ends[0] === node ? ends[1] : ends[0];
    this.neighbours.set(ends, neighbour);
    this.listener.onLinkUp(neighbour, node, nowMs);
  }

  onMessage(ends: LinkEnds, sender: LinkEnd, message: Buffer, nowMs: number): void {
    if (this.waiting) return this.holdMessage(ends, sender, keepable(message), nowMs);
    const neighbour = this.neighbours.get(ends);
    if (neighbour === sender) this.listener.onReceived(neighbour, message, nowMs);
    else if (neighbour) this.listener.onSent(message);
  }

  onLinkDown(ends: LinkEnds, nowMs: number): void {
    if (this.waiting) return this.wait(EVENT_OVERHEAD, () => this.onLinkDown(ends, nowMs));
    const neighbour = this.neighbours.get(ends);
    this.neighbours.delete(ends);
    if (neighbour) this.listener.onLinkDown(neighbour, nowMs);
  }

  /** Settles on the best candidate so far, and passes on what has waited. */
  decide(): void {
    const { waiting } = this;
    if (!waiting) return;
    this.waiting = undefined;
    if (this.recorder) this.found = 'recording';
    else {
      this.node = this.finder.choose();
      if (this.given.length === 0) this.found = this.finder.isGuess ? 'guess' : 'handshakes';
    }
    for (const event of waiting) event();
  }

  /** A node may have several addresses, and the recordings of several nodes may be given together. */
  private recorderEndOf(ends: LinkEnds, recorder: LinkEnd): LinkEnd | undefined {
    const end = ends.find(({ isRecorder }) => isRecorder);
    if (!end) return undefined;
    const address = { ip: end.remote.ip, port: end.listenPort };
    const isKnown = this.node.some(({ ip, port }) => ip === address.ip && port === address.port);
    if (!isKnown && !isSameServent(end, recorder)) return undefined;
    if (!isKnown && this.node.length < MAX_RECORDER_ADDRESSES) this.node.push(address);
    return end;
  }

  private holdMessage(ends: LinkEnds, sender: LinkEnd, message: Buffer, nowMs: number): void {
    this.wait(EVENT_OVERHEAD + message.length, () => this.onMessage(ends, sender, message, nowMs));
  }

  private wait(bytes: number, event: () => void): void {
    this.waiting!.push(event);
    this.waitingBytes += bytes;
    if (this.waitingBytes > MAX_WAITING_BYTES) this.decide();
  }
}
