import type { Clock } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import type { ServentHost } from '../net/http/servent-host.js';
import {
  DEFAULT_PORT,
  type Endpoint,
  familyOf,
  ipFromBytes,
  ipToBytes,
  parseEndpoint,
  scopeOf,
  subscriberOf,
} from '../wire/address.js';

export const MAX_MESH_FILES = 2000;
export const MAX_SOURCES_PER_FILE = 32;
/** In one header, each way. LimeWire sends no more. */
export const MAX_SOURCES_AT_ONCE = 10;
export const SOURCE_LIFETIME_MS = 2 * 3_600_000;
/** Below it are web and mail servers, which a stranger could have downloaders pester. */
const LOWEST_PORT = 1024;

interface Source extends Endpoint {
  /** The subscriber who named it, and the one who has since said that it failed. */
  teller: string;
  doubter?: string;
  expiresAt: number;
  timesTold: number;
}

type Host = Pick<ServentHost, 'policy' | 'addressFor'> & { clock: Clock };

/** Items that are no address, such as LimeWire's `tls=` list and firewalled sources, are passed over. */
function endpointsIn(header: string | string[] | undefined): Endpoint[] {
  const items = String(header ?? '').split(',', 2 * MAX_SOURCES_AT_ONCE);
  return items
    .flatMap((item) => parseEndpoint(item.split(';')[0]!.trim(), DEFAULT_PORT) ?? [])
    .slice(0, MAX_SOURCES_AT_ONCE);
}

const isSame = (a: Endpoint, b: Endpoint): boolean => a.ip === b.ip && a.port === b.port;

/** Each teller's first source, then each one's second. Else one who keeps naming new sources would fill every reply. */
function byTurns(sources: Source[]): Source[] {
  return sources
    .map((source, at) => ({
      source,
      turn: sources.slice(0, at).filter(({ teller }) => teller === source.teller).length,
    }))
    .sort((a, b) => a.turn - b.turn)
    .map(({ source }) => source);
}

/** The other sources of our files, as downloaders report them in `X-Alt` and `X-NAlt`. */
export class DownloadMesh {
  readonly reports = { taken: 0, refused: 0, dropped: 0, passedOn: 0 };
  private readonly bySha1: ExpiringMap<Source[]>;

  constructor(private readonly host: Host) {
    this.bySha1 = expiringMap(host.clock, MAX_MESH_FILES, SOURCE_LIFETIME_MS);
  }

  count(sha1: string): number {
    return this.sourcesOf(sha1).length;
  }

  hear(sha1: string, tellerIp: string, headers: Record<string, string | string[] | undefined>): void {
    const [working, failed] = [endpointsIn(headers['x-alt']), endpointsIn(headers['x-nalt'])];
    if (working.length + failed.length === 0) return;
    const sources = this.sourcesOf(sha1);
    for (const endpoint of working) this.add(sources, endpoint, tellerIp);
    for (const endpoint of failed) this.doubt(sources, endpoint, subscriberOf(tellerIp));
    this.bySha1.set(sha1, sources.length > 0 ? sources : undefined);
  }

  /** What to tell a downloader. The tellers take turns, each with what was told least often. `known` notes what it has been told. */
  tell(sha1: string, askerIp: string, known = new Set<Endpoint>()): Endpoint[] {
    const untold = this.sourcesOf(sha1)
      .filter((source) => this.mayName(source, askerIp) && !known.has(source))
      // Old servents cannot read an IPv6 address, and a host has no use for its own.
      .filter(({ ip }) => ip !== askerIp && familyOf(ip) <= familyOf(askerIp))
      .sort((a, b) => Number(a.doubter !== undefined) - Number(b.doubter !== undefined) || a.timesTold - b.timesTold);
    const told = byTurns(untold).slice(0, MAX_SOURCES_AT_ONCE);
    if (known.size > 2 * MAX_SOURCES_PER_FILE) known.clear();
    for (const source of told) {
      source.timesTold++;
      known.add(source);
    }
    this.reports.passedOn += told.length;
    return told.map(({ ip, port }) => ({ ip, port }));
  }

  private sourcesOf(sha1: string): Source[] {
    return this.bySha1.get(sha1)?.filter(({ expiresAt }) => expiresAt > this.host.clock.now()) ?? [];
  }

  /** Asked of both the teller and the told, so private addresses stay among private hosts, and a new ban holds. */
  private mayName(source: Endpoint, otherIp: string): boolean {
    const { policy } = this.host;
    return source.port >= LOWEST_PORT && !policy.objection(source, scopeOf(otherIp) === 'private');
  }

  private add(sources: Source[], endpoint: Endpoint, tellerIp: string): void {
    if (!this.mayName(endpoint, tellerIp) || isSame(endpoint, this.host.addressFor(tellerIp)))
      return void this.reports.refused++;
    this.reports.taken++;
    const teller = subscriberOf(tellerIp);
    const expiresAt = this.host.clock.now() + SOURCE_LIFETIME_MS;
    const known = sources.find((source) => isSame(source, endpoint));
    // Repeating a source neither makes it one's own to withdraw, nor wipes out another's doubt.
    if (known) return void Object.assign(known, { expiresAt }, known.doubter === teller && { doubter: undefined });
    // The address is made anew, since a text that was cut from a header keeps the whole header in memory.
    sources.push({ ip: ipFromBytes(ipToBytes(endpoint.ip)), port: endpoint.port, teller, expiresAt, timesTold: 0 });
    if (sources.length <= MAX_SOURCES_PER_FILE) return;
    // Whoever has named the most loses the oldest, so that no one teller can push the others' sources out.
    const shares = sources.map((source) => sources.filter((other) => other.teller === source.teller).length);
    sources.splice(shares.indexOf(Math.max(...shares)), 1);
  }

  /** A source goes when its own teller says that it failed, or two others do. */
  private doubt(sources: Source[], endpoint: Endpoint, doubter: string): void {
    const at = sources.findIndex((source) => isSame(source, endpoint));
    const source = sources[at];
    if (!source) return;
    source.doubter ??= doubter;
    if (source.teller !== doubter && source.doubter === doubter) return;
    sources.splice(at, 1);
    this.reports.dropped++;
  }
}
