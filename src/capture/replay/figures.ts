import type { Tally } from '../../base/tally.js';
import type { Volume } from '../../base/volume.js';
import type { Fallback, HitOutcome, TcpReason } from '../../routing/hits/hit-stats.js';
import type { ReliableStats } from '../../udp/stats.js';
import type { ClaimerName } from '../claimer-names.js';
import type { CapturedKind } from '../packets/census.js';
import type { HowFound } from './node-filter.js';
import type { UdpVolume } from './queriers.js';
import type { Reading } from './reading.js';

/** The figures of a replay. docs/replay.md explains each field. */
export interface Figures extends Reading {
  links: Reading['links'] & { ofOtherHosts: number };
  tcpMessages: Tally<CapturedKind>;
  tcpMessageBytes: Tally<CapturedKind>;
  udpMessages: Tally<CapturedKind>;
  hitEntries: number;
  node: {
    addresses: string[];
    found: HowFound;
    userAgent: string;
    role: 'ultrapeer' | 'leaf';
    runsOsqh: boolean;
    ultrapeerLinks: number;
    leafLinks: number;
    receivedBytes: number;
    sentBytes: number;
    hitBytesNotRelayed: number;
  };
  model: { claimer: ClaimerName; loss: number; roundTripMs: number; seed: number };
  queries: { distinct: number; oob: number };
  tcpBytes: { withoutOsqh: number; withOsqh: number; saved: number; savedByDropping: number };
  relayedHitBytes: { captured: number; withoutOsqh: number; withOsqh: number };
  udp: { sent: UdpVolume; received: UdpVolume; savedByCompression: number };
  /** What the saving costs: `udp.sent` and `udp.received` together. */
  udpWireBytes: number;
  hits: {
    received: Volume;
    outcomes: Record<HitOutcome | 'notReplayed', Volume>;
    tcpReasons: Tally<TcpReason>;
    delivery: Record<'acknowledged' | 'sentOnly', Volume>;
    fallbacks: Tally<Fallback>;
    atQuerier: { accepted: number; rejected: number; lost: number };
  };
  reliableUdp: Pick<ReliableStats, 'messages' | 'fragments' | 'roundTrip'> & { loss: number | null };
  addedDelayMs: { median: number; p95: number; max: number } | null;
}
