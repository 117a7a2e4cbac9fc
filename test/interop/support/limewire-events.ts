// What Driver.java prints, one JSON object a line.

export interface LimeLink {
  peer: string;
  agent: string;
  kind: 'leaf-ultra' | 'ultra-ultra' | 'ultra-leaf';
  outgoing: boolean;
  /** The neighbour is an ultrapeer of the kind that LimeWire prefers. */
  good: boolean;
  tls: boolean;
  deflateIn: boolean;
  deflateOut: boolean;
  /** In seconds. */
  age: number;
  pushProxy: boolean;
  guidance: boolean;
  tcpRedirect: boolean;
  whatsNew: boolean;
  qrpSent: boolean;
  qrpReceivedSize: number;
  qrpReceivedPercent: number;
  sent: number;
  received: number;
  dropped: number;
}

export interface LimeResult {
  guid: string;
  name: string;
  sha1: string;
  size: number;
  /** The hit's address and port, and the source as its window would show it. */
  address: string;
  shown: string;
  push: boolean;
  proxies: string;
  udp: boolean;
  hops: number;
  vendor: string;
  spam: boolean;
  rating: number;
  quality: number;
  alts: string;
  xml: string | null;
}

export interface LimeEvents {
  ready: { agent: string };
  linked: { peer: string };
  /** Without `wasLinked`, a call that failed or was refused. */
  closed: { peer: string; wasLinked: boolean };
  /** Of the addresses asked about, those that it has banned or takes no OOB hits from. */
  ignores: { ignored: string[] };
  searching: { guid: string; oob: boolean };
  result: LimeResult;
  /** A query that reached it. */
  query: { text: string; xml: boolean; whatsnew: boolean; from: string };
  browsed: { success: boolean };
  shared: { name: string; sha1: string };
  sharedfolder: { refused: string[] };
  download: { sha1: string; state: string; bytes: number; position: number; wait: number; path: string };
  status: {
    address: string;
    ultrapeer: boolean;
    tcpIn: boolean;
    udpSolicited: boolean;
    udpUnsolicited: boolean;
    oob: boolean;
    connectBackGuid: string;
    tls: boolean;
    links: LimeLink[];
  };
  /** A command threw. */
  failed: { command: string; what: string };
  /** What LimeWire would report as a bug. */
  error: { what: string };
}

export interface LimeEvent {
  event: keyof LimeEvents;
}
