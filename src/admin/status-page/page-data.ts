// What the node sends to the page. The browser's code is checked against this file too, so it imports nothing.

export type RangeName = 'hour' | 'day';

/** `ultrapeers` and `leaves` are numbers of links, `queries` is messages a second, and the rest are bytes a second. */
export type SeriesName =
  | 'tcpIn'
  | 'tcpOut'
  | 'udpIn'
  | 'udpOut'
  | 'uploads'
  | 'keptOffTcp'
  | 'udpCost'
  | 'relayedByTcp'
  | 'queries'
  | 'ultrapeers'
  | 'leaves';

export type Values = Record<SeriesName, number>;

/** Oldest first. Each value is the average over the time since the one before it. */
export interface Timeline {
  agesMs: number[];
  series: Record<SeriesName, number[]>;
}

export interface Verdict {
  level: 'good' | 'unknown' | 'bad';
  headline: string;
  detail: string;
}

export interface HitOutcome {
  /** The counter's name, in camel case. So is each reason's. */
  name: string;
  hits: number;
  bytes: number;
  reasons: Record<string, number>;
}

export interface PeerRow {
  id: number;
  address: string;
  role: string;
  userAgent: string;
  features: string[];
  uptimeMs: number;
  receivedBytes: number;
  sentBytes: number;
  queuedBytes: number;
}

export interface UploadRow {
  file: string;
  ip: string;
  userAgent: string;
  bytes: number;
  sentBytes: number;
  bytesPerSecond: number;
  ageMs: number;
}

export interface Sharing {
  files: number;
  bytes: number;
  filesToHash: number;
  bytesToHash: number;
  /** Of the scan under way, with what it has done already. */
  scan: { state: 'scanning' | 'hashing' | 'idle'; bytesHashed: number; bytesToHash: number };
  slots: number;
  slotsUsed: number;
  queueLength: number;
  sentBytes: number;
  uploads: UploadRow[];
}

export interface PageData {
  status: {
    version: string;
    uptimeMs: number;
    address: string;
    publicAddress: string | null;
    ultrapeers: number;
    maxUltrapeers: number;
    leaves: number;
    maxLeaves: number;
    memoryBytes: number | null;
  };
  verdict: Verdict;
  problems: { what: string; remedy: string }[];
  osqh: { enabled: boolean; keptOffTcpBytes: number; udpWireBytes: number; relayedByTcpBytes: number };
  /** Its contacts and published files, in words. Null when it is off. */
  dht: string | null;
  /** The newest point of the hour. Null until there is one. */
  latest: Values | null;
  timeline: Timeline;
  outcomes: HitOutcome[];
  peers: PeerRow[];
  /** Null when the node shares no files. */
  sharing: Sharing | null;
}
