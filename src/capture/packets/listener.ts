import type { PeerInfo } from '../../routing/peer.js';

/** One end of a Gnutella connection, as its handshake shows it to the other end. */
export interface LinkEnd extends Readonly<PeerInfo> {
  /** The capture is this end's own recording. */
  readonly isRecorder?: boolean;
}

/** The caller, then the end that it called. */
export type LinkEnds = readonly [LinkEnd, LinkEnd];

/** Hears the Gnutella in a capture. A link is known by the identity of its `ends`. */
export interface TrafficListener {
  /** Any connection that opened with a Gnutella request, whatever came of it. */
  onHandshake(ends: LinkEnds): void;
  onLinkUp(ends: LinkEnds, nowMs: number): void;
  /** It may change `message`, and must copy what it keeps. */
  onMessage(ends: LinkEnds, sender: LinkEnd, message: Buffer, nowMs: number): void;
  onLinkDown(ends: LinkEnds, nowMs: number): void;
}
