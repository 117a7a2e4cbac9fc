import { emptyTally, type Tally } from '../../base/tally.js';
import { emptyVolumes, type Volume } from '../../base/volume.js';
import { kindOf, MESSAGE_KINDS, type MessageKind, TYPE_AT } from '../../wire/message.js';

/** Why packets were not read as Gnutella. */
export const SKIP_REASONS = {
  unknownLinkType: 'a link type that cannot be read',
  wrapped: 'in a tunnel or wrapping that cannot be read',
  notIp: 'not IP (ARP and the like)',
  runt: 'too short for their headers',
  snapped: 'cut short by the snapshot length',
  cutOff: 'the file ends inside it',
  incompleteFragments: 'fragments that never made a whole',
  duplicate: 'second copies of UDP packets and fragments',
  icmp: 'ICMP',
  otherProtocol: 'IGMP, routing protocols and the like',
  dht: 'DHT',
  semiReliableUdp: 'semi-reliable UDP that cannot be read',
  otherUdp: 'other UDP',
  gnutella2: 'Gnutella2',
  tls: 'TLS',
  http: 'HTTP',
  otherTcp: 'other TCP',
  noData: 'TCP connections that carried nothing',
  beganBeforeCapture: 'TCP connections that began before the capture',
  oneDirection: 'Gnutella connections captured in one direction only',
  refusedHandshake: 'refused Gnutella handshakes',
  incompleteHandshake: 'Gnutella handshakes that did not finish',
  badHandshake: 'Gnutella handshakes that cannot be read',
  gap: 'after a gap in a TCP stream',
  badStream: 'after bad compression or framing on a link',
  afterReset: 'after a reset that the ends of a link ignored',
  tooManyConnections: 'forgotten to make room for other connections',
} as const;

export type SkipReason = keyof typeof SKIP_REASONS;

/** Why a link was not read to its end. `midMessage`: nothing is missing before it, but its last message is not whole. */
const LINK_CUTS = ['gap', 'snapped', 'badStream', 'afterReset', 'tooManyConnections', 'midMessage'] as const;

export type LinkCut = (typeof LINK_CUTS)[number];

/** The horizon size estimation of gtk-gnutella. The node does not speak it, so only a capture has a name for it. */
const HSEP_TYPE = 0xcd;

export type CapturedKind = MessageKind | 'hsep';

export const CAPTURED_KINDS: readonly CapturedKind[] = [
  ...MESSAGE_KINDS.filter((kind) => kind !== 'unknown'),
  'hsep',
  'unknown',
];

export const capturedKindOf = (message: Buffer): CapturedKind =>
  message[TYPE_AT] === HSEP_TYPE ? 'hsep' : kindOf(message);

const DHT_KINDS = ['ping', 'pong', 'store', 'stored', 'findNode', 'nodes', 'findValue', 'values', 'other'] as const;

export const MAX_WRAPPINGS_NAMED = 16;

/** Semi-reliable UDP in the capture, between any hosts. */
export type SemiReliableCounts = Tally<(typeof SEMI_RELIABLE_COUNTS)[number]>;

const SEMI_RELIABLE_COUNTS = [
  'messages',
  'acknowledged', // messages, in all their parts
  'incomplete', // messages of which the capture lacks a part
  'fragments', // first sendings only
  'resent',
  'acknowledgements',
  'ackRequests',
] as const;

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
  /** The packets under `unknownLinkType` and `wrapped`, by the name of what could not be read. */
  readonly unreadWrappings = new Map<string, number>();
  /** Second copies of packets that carry data. */
  duplicates = 0;
  /** Wi-Fi frames that the capture calls Ethernet. */
  mislabelledWifi = 0;
  /** Those of Gnutella's DHT. The reason `dht` also has BitTorrent's. */
  readonly dhtMessages = emptyTally(DHT_KINDS);
  /** The longest that a link's data came after its own acknowledgement, as it does when two taps' clocks differ. */
  longestAckLeadMs = 0;
  readonly links = { plain: 0, deflated: 0 };
  /** Of the plain links, those that a node recorded itself. They may have been compressed on the wire. */
  recordedLinks = 0;
  readonly linksCutShort = emptyTally(LINK_CUTS);
  /** On all readable links, in both directions, once inflated. */
  readonly tcpMessages: Record<CapturedKind, Volume> = emptyVolumes(CAPTURED_KINDS);
  readonly udpMessages: Record<CapturedKind, Volume> = emptyVolumes(CAPTURED_KINDS);
  readonly semiReliable: SemiReliableCounts = emptyTally(SEMI_RELIABLE_COUNTS);
  hitEntries = 0;
  /** What the TCP messages took as the links carried them: compressed, without TCP and IP headers. */
  linkBytes = 0;

  skip(reason: SkipReason, frames: Frames, wrapping?: string): void {
    addFrames(this.skipped[reason], frames);
    const { unreadWrappings: named } = this;
    if (wrapping === undefined || (named.size >= MAX_WRAPPINGS_NAMED && !named.has(wrapping))) return;
    named.set(wrapping, (named.get(wrapping) ?? 0) + frames.packets);
  }
}
