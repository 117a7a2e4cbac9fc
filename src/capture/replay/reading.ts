import type { Tally } from '../../base/tally.js';
import type { Census, Frames, LinkCut, SemiReliableCounts } from '../packets/census.js';
import type { Dissector } from '../packets/dissector.js';
import type { TimeFaults } from '../packets/timeline.js';
import type { FileFacts } from '../read-captures.js';

/** How much of a capture could be read: the part of the report that needs no captured node. */
export interface Reading {
  capture: FileFacts &
    Frames & {
      packetsRead: number;
      durationMs: number;
      duplicates: number;
      mislabelledWifi: number;
      dhtMessages: Census['dhtMessages'];
      time: TimeFaults & { longestAckLeadMs: number };
      unreadWrappings: Record<string, number>;
      semiReliableUdp: SemiReliableCounts;
    };
  skipped: Census['skipped'];
  links: { plain: number; deflated: number; recorded: number; bytes: number; cutShort: Tally<LinkCut> };
}

/** The dissector must have ended. */
export function readingOf(files: FileFacts, { census, timeline }: Dissector): Reading {
  return {
    capture: {
      ...files,
      ...census.all,
      packetsRead: census.read.packets,
      durationMs: Math.round(timeline.nowMs),
      duplicates: census.duplicates,
      mislabelledWifi: census.mislabelledWifi,
      dhtMessages: census.dhtMessages,
      time: { ...timeline.faults, longestAckLeadMs: census.longestAckLeadMs },
      unreadWrappings: Object.fromEntries(census.unreadWrappings),
      semiReliableUdp: census.semiReliable,
    },
    skipped: census.skipped,
    links: { ...census.links, recorded: census.recordedLinks, bytes: census.linkBytes, cutShort: census.linksCutShort },
  };
}
