// The download mesh, from the downloader's side: what we take from servents about other sources, and what we tell them.
import { errorMessage } from '../../base/errors.js';
import { formatEndpoint, subscriberOf, type Endpoint } from '../../wire/address.js';
import type { HeaderFields } from '../../wire/handshake.js';
import { mayName } from '../nearness.js';
import type { Fetcher } from '../picker/lease.js';
import { Unfit } from '../source-errors.js';

/** Short of what the roster holds, so that strangers cannot crowd out the sources that a search finds. */
export const MAX_HEARD = { fromOne: 64, inAll: 400 };
/** In each of the two headers of one request. */
export const MAX_REPORTED = 10;

/** Reads the user's blocklists, and gives the test for an address. */
export type LoadBlocklist = () => Promise<(ip: string) => boolean>;

/** Undefined while there is nothing to say, or only a suspicion. */
export type Verdict = 'works' | 'fails' | undefined;

/** Sources with the same `host` are paths on one servent. */
type Source = Fetcher & { readonly host?: string | undefined };

export class Hearsay {
  private readonly heard = new Set<string>();
  private readonly countsByTeller = new Map<string, number>();
  private readonly visited = new Map<string, { source: Source; address: Endpoint; verdict: Verdict }>();
  private readonly told = new WeakMap<Source, Map<string, Verdict>>();
  private blocklist: ReturnType<LoadBlocklist> | undefined;

  /** `judgeData` says what is known of the bytes from a source that answers. */
  constructor(
    private readonly judgeData: (source: Fetcher) => Verdict,
    private readonly loadBlocklist?: LoadBlocklist,
  ) {}

  /** Whether there is room for a source that a servent has named. */
  takes(key: string, tellerIp: string): boolean {
    if (this.heard.has(key)) return true;
    const count = this.countsByTeller.get(subscriberOf(tellerIp)) ?? 0;
    if (count >= MAX_HEARD.fromOne || this.heard.size >= MAX_HEARD.inAll) return false;
    this.countsByTeller.set(subscriberOf(tellerIp), count + 1);
    this.heard.add(key);
    return true;
  }

  /** Comes before each call to an address that a stranger has named. Throws `Unfit` if it may not be called. */
  async vet(ip: string): Promise<void> {
    const blocks = await (this.blocklist ??= this.loadBlocklist?.())?.catch((error: unknown) => {
      throw new Unfit(`was not called, since the blocklist cannot be read: ${errorMessage(error)}`);
    });
    if (blocks?.(ip)) throw new Unfit('is on the blocklist');
  }

  /** Whether a servent answers for the file at its address. */
  note(source: Source, address: Endpoint, verdict: Verdict): void {
    this.visited.set(formatEndpoint(address), { source, address, verdict });
  }

  /** The news that `recipient` has not had from us. Local addresses are not told to a host on the Internet. */
  reportTo(recipient: Source, recipientIp: string): HeaderFields {
    const told = this.told.get(recipient) ?? new Map<string, Verdict>();
    this.told.set(recipient, told);
    const news = { works: [] as string[], fails: [] as string[] };
    for (const [name, { source, address, verdict: answer }] of this.visited) {
      const verdict = answer === 'works' ? this.judgeData(source) : answer;
      if (!verdict || verdict === told.get(name) || news[verdict].length === MAX_REPORTED) continue;
      if (source.host === recipient.host || !mayName(recipientIp, address)) continue;
      told.set(name, verdict);
      news[verdict].push(name);
    }
    return { 'X-Alt': news.works.join(', ') || undefined, 'X-NAlt': news.fails.join(', ') || undefined };
  }
}
