import { emptyVolumes, type Volume } from '../../base/volume.js';
import { MESSAGE_KINDS, type MessageKind } from '../../wire/message.js';

/** Why packets were not read as Gnutella. */
export const SKIP_REASONS = {
  unknownLinkType: 'a link type that cannot be read',
  notIp: 'not IP (ARP and the like)',
  runt: 'too short for their headers',
  snapped: 'cut short by the snapshot length',
  cutOff: 'the file ends inside it',
  incompleteFragments: 'fragments that never made a whole',
  icmp: 'ICMP',
  otherProtocol: 'neither TCP, UDP nor ICMP',
  dht: 'DHT',
  semiReliableUdp: "gtk-gnutella's semi-reliable UDP",
  otherUdp: 'other UDP',
  gnutella2: 'Gnutella2',
  tls: 'TLS',
  http: 'HTTP',
  otherTcp: 'other TCP',
  noData: 'TCP connections that carried nothing',
  beganBeforeCapture: 'TCP connections that began before the capture',
  refusedHandshake: 'refused Gnutella handshakes',
  incompleteHandshake: 'Gnutella handshakes that did not finish',
  badHandshake: 'Gnutella handshakes that cannot be read',
  gap: 'after a gap in a TCP stream',
  badStream: 'after bad compression or framing on a link',
  tooManyConnections: 'forgotten to make room for other connections',
} as const;

export type SkipReason = keyof typeof SKIP_REASONS;

/** Captured frames, with their link headers. */
export interface Frames {
  packets: number;
  bytes: number;
}

export const noFrames = (): Frames => ({ packets: 0, bytes: 0 });

export function addFrames(sum: Frames, { packets, bytes }: Frames): void {
  sum.packets += packets;
  sum.bytes += bytes;
}

/** What a capture holds. Once it has ended, each packet of `all` is in `read` or under one reason in `skipped`. */
export class Census {
  readonly all = noFrames();
  readonly read = noFrames();
  readonly skipped = Object.fromEntries(
    Object.keys(SKIP_REASONS).map((reason) => [reason, { ...noFrames(), connections: 0 }]),
  ) as Record<SkipReason, Frames & { connections: number }>;
  readonly unknownLinkTypes = new Set<number>();
  readonly links = { plain: 0, deflated: 0 };
  /** On all readable links, in both directions, once inflated. */
  readonly tcpMessages: Record<MessageKind, Volume> = emptyVolumes(MESSAGE_KINDS);
  readonly udpMessages: Record<MessageKind, Volume> = emptyVolumes(MESSAGE_KINDS);
  hitEntries = 0;
  /** What the TCP messages took as the links carried them: compressed, without TCP and IP headers. */
  linkBytes = 0;

  skip(reason: SkipReason, frames: Frames): void {
    addFrames(this.skipped[reason], frames);
  }
}
