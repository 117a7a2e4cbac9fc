const KiB = 1024;
const MiB = 1024 * KiB;
const TiB = 1024 * 1024 * MiB;

interface Common {
  help: string;
  /** The console's `set` may change it while the node runs. */
  live?: true;
  /** Unless it is set itself, it takes the value that this other setting is given. */
  follows?: string;
}

/** Durations are held in milliseconds and sizes in bytes. A default of `undefined` means "not set". */
export type Declaration = Common &
  (
    | { kind: 'boolean'; default: boolean }
    | { kind: 'integer' | 'duration' | 'size'; default: number | undefined; min: number; max: number }
    | { kind: 'choice'; default: string; choices: readonly string[] }
    | { kind: 'ip' | 'path' | 'publicAddress'; default: string | undefined }
    | { kind: 'hostPort' | 'path' | 'bootstrap' | 'glob' | 'hostName'; list: true }
  );

const port = { kind: 'integer', min: 0, max: 65_535 } as const;

/** Every setting of a node, once. A name in camel case here is the flag and the file key in kebab case. */
export const DECLARATIONS = {
  host: { kind: 'ip', default: '0.0.0.0', help: 'Address to listen on; :: serves IPv4 and IPv6' },
  port: { ...port, default: 6346, help: 'Gnutella port, TCP and UDP; 0 picks a free one' },
  publicAddress: {
    kind: 'publicAddress',
    default: undefined,
    help: 'IP, IP:PORT or :PORT that others reach the node at; a missing IP is learned from peers',
  },
  mapPort: { kind: 'boolean', default: false, help: 'Ask the router to forward the port, by NAT-PMP or UPnP' },
  connect: { kind: 'hostPort', list: true, help: 'HOST:PORT of a peer to dial, and to redial when lost' },
  join: {
    kind: 'boolean',
    default: false,
    help: 'Find and dial peers; with the built-in list, this joins the public network',
  },
  bootstrap: {
    kind: 'bootstrap',
    list: true,
    help: 'UDP host cache (HOST:PORT) or GWebCache (URL) for --join, in place of the built-in list',
  },
  dht: {
    kind: 'boolean',
    default: false,
    follows: 'join',
    help: 'Look up files in the DHT, and publish the shared ones there; on with --join, unless --no-dht is given',
  },
  dhtBootstrap: { kind: 'hostPort', list: true, help: 'HOST:PORT of a DHT node to start from' },
  lan: { kind: 'boolean', default: false, help: 'Trust private and loopback addresses, whichever link names them' },
  blocklist: { kind: 'path', list: true, help: 'File of addresses and ranges to refuse; read again when it changes' },
  dataDir: {
    kind: 'path',
    default: undefined,
    help: "Folder for the node's state; the platform's state directory when not set",
  },

  maxUltrapeers: { kind: 'integer', default: 50, min: 0, max: 1000, live: true, help: 'Slots for ultrapeers' },
  maxLeaves: { kind: 'integer', default: 300, min: 0, max: 10_000, live: true, help: 'Slots for leaves' },
  maxLinksPerAddress: {
    kind: 'integer',
    default: 16,
    min: 1,
    max: 10_000,
    live: true,
    help: 'Links with one public IPv4 address or IPv6 /64',
  },
  wantUltrapeers: {
    kind: 'integer',
    default: 32,
    min: 0,
    max: 1000,
    live: true,
    help: 'Ultrapeer links that --join keeps up',
  },
  maxRoutes: {
    kind: 'integer',
    default: 100_000,
    min: 100,
    max: 5_000_000,
    help: 'Queries remembered for routing their hits',
  },
  bandwidth: {
    kind: 'size',
    default: 0,
    min: 0,
    max: 10_240 * MiB,
    live: true,
    help: 'Bytes a second for all that the node sends, by TCP and UDP, but uploads; 0 is no cap',
  },
  monthlyQuota: {
    kind: 'size',
    default: 0,
    min: 0,
    max: 1024 * TiB,
    live: true,
    help: 'Traffic in a calendar month, both ways and with uploads, after which the node rests; 0 is no quota',
  },
  nap: {
    kind: 'duration',
    default: 0,
    min: 0,
    max: 50,
    live: true,
    help: 'A busy node reads only this often, to save CPU time; 0 reads at once',
  },
  tls: { kind: 'boolean', default: true, help: 'Accept TLS and offer the upgrade to it' },
  deflate: { kind: 'boolean', default: true, help: 'Offer compression on links' },
  guess: { kind: 'boolean', default: true, live: true, help: 'Take searches by UDP (GUESS) from hosts with no link' },

  osqh: { kind: 'boolean', default: true, live: true, help: 'Divert the hits of OOB queries to UDP' },
  osqhStrict: {
    kind: 'boolean',
    default: false,
    live: true,
    help: 'Follow the proposal: no acknowledgements, and any claim below 255 ends a query',
  },
  osqhDelay: {
    kind: 'duration',
    default: 500,
    min: 0,
    max: 60_000,
    live: true,
    help: 'Time to gather hits before offering them; when set, it is also the osqh-first-delay',
  },
  osqhFirstDelay: {
    kind: 'duration',
    default: 5,
    min: 0,
    max: 60_000,
    live: true,
    follows: 'osqhDelay',
    help: "Time to gather hits before a query's first offer",
  },
  osqhDeadline: {
    kind: 'duration',
    default: 1000,
    min: 10,
    max: 60_000,
    live: true,
    help: 'A hit that is not acknowledged this long after its arrival goes by TCP; a stated osqh-delay is added',
  },
  osqhRetry: {
    kind: 'duration',
    default: 2000,
    min: 10,
    max: 60_000,
    live: true,
    help: 'First wait for a claim from a querier that acknowledges nothing; it doubles twice',
  },
  osqhMaxDatagram: {
    kind: 'size',
    default: 2048,
    min: 128,
    max: 65_000,
    live: true,
    help: 'Largest datagram for a hit; a querier that acknowledges gets larger hits in fragments',
  },
  osqhQueryBuffer: {
    kind: 'size',
    default: 256 * KiB,
    min: KiB,
    max: 64 * MiB,
    live: true,
    help: 'Hits buffered for one query',
  },
  osqhTotalBuffer: {
    kind: 'size',
    default: 32 * MiB,
    min: KiB,
    max: 4096 * MiB,
    live: true,
    help: 'Hits buffered for all queries',
  },
  oobProxy: {
    kind: 'boolean',
    default: true,
    live: true,
    help: 'Take hits by UDP on behalf of leaves that search without OOB',
  },
  udpRate: {
    kind: 'size',
    default: 64 * KiB,
    min: KiB,
    max: 1024 * MiB,
    live: true,
    help: 'UDP bytes a second to any one address',
  },

  share: { kind: 'path', list: true, help: 'Folder to share' },
  shareExclude: { kind: 'glob', list: true, help: 'Pattern of files and folders not to share, such as *.iso' },
  sharePrivate: {
    kind: 'boolean',
    default: false,
    help: 'Also share keys, password stores, recycle bins and half-finished downloads',
  },
  browse: { kind: 'boolean', default: true, live: true, help: 'Let other servents list the shared files' },
  uploadSlots: { kind: 'integer', default: 4, min: 1, max: 1000, live: true, help: 'Uploads at one time' },
  uploadQueue: { kind: 'integer', default: 5000, min: 0, max: 100_000, help: 'Places in the upload queue' },
  uploadRate: {
    kind: 'size',
    default: 0,
    min: 0,
    max: 10_240 * MiB,
    live: true,
    help: 'Bytes a second over all uploads; 0 is no cap',
  },

  adminHost: { kind: 'ip', default: '127.0.0.1', help: 'Address of the telnet console' },
  adminPort: { ...port, default: 6347, help: 'Port of the telnet console; 0 picks a free one' },
  metricsHost: { kind: 'ip', default: '127.0.0.1', help: 'Address for the status page, /metrics and /healthz' },
  metricsPort: {
    ...port,
    default: undefined,
    help: 'Port for the status page, /metrics and /healthz; 0 picks a free one; off when not set',
  },
  metricsName: {
    kind: 'hostName',
    list: true,
    help: "Host name that the status page may be asked by, such as a reverse proxy's",
  },
  record: {
    kind: 'path',
    default: undefined,
    help: "New file to record the traffic to, for osqh replay; it holds others' addresses and searches",
  },
  recordLimit: {
    kind: 'size',
    default: 1024 * MiB,
    min: 4 * KiB,
    max: TiB,
    live: true,
    help: 'Size at which a recording ends',
  },
  logLevel: {
    kind: 'choice',
    default: 'info',
    choices: ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'],
    live: true,
    help: 'Least severe log line to write',
  },
} as const satisfies Record<string, Declaration>;

type ValueOf<D> = D extends { list: true }
  ? readonly string[]
  : D extends { kind: 'boolean' }
    ? boolean
    : D extends { choices: readonly (infer Choice)[] }
      ? Choice
      : (D extends { min: number } ? number : string) | (D extends { default: undefined } ? undefined : never);

export type SettingName = keyof typeof DECLARATIONS;

/** The node's parts share one such object and read the live settings from it each time they need one. */
export type Settings = { -readonly [Name in SettingName]: ValueOf<(typeof DECLARATIONS)[Name]> };

export function defaultSettings(): Settings {
  const defaults: Record<string, unknown> = {};
  for (const [name, setting] of Object.entries<Declaration>(DECLARATIONS)) {
    defaults[name] = 'list' in setting ? [] : setting.default;
  }
  return defaults as Settings;
}
