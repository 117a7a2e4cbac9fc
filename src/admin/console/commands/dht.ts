import { UsageError, UserError } from '../../../base/errors.js';
import { formatBytes, formatCounted } from '../../../base/format.js';
import { formatTable } from '../../../base/table.js';
import type { FoundSource } from '../../../dht/source-search.js';
import { formatEndpoint } from '../../../wire/address.js';
import { formatPushUrl, parseMagnet, pathOfSha1 } from '../../../wire/magnet.js';
import { sha1OfUrn, sha1Urn } from '../../../wire/urn.js';
import { dhtSummary } from '../../dht-statistics.js';
import { type Command, facts, paragraphs, said, yesNo } from '../command.js';

const OFF = 'The DHT is off. Start the node with --dht or --join.';

/** The JSON form of `sources`, which `osqh get` reads. */
export interface SourcesAnswer {
  sha1: string;
  /** False while the search goes on. Asking again joins the same search. */
  done: boolean;
  /** Whether any DHT node has answered. If not, the file may well have been published. */
  answered: boolean;
  contacts: number;
  sources: { url: string; size: number | null; vendor: string; firewalled: boolean }[];
}

export const dht: Command = {
  usage: 'dht',
  help: "The DHT's contacts, searches and published files",
  group: 'look',
  run({ statistics }) {
    const { dht: stats } = statistics();
    if (!stats) return said({ enabled: false }, OFF);
    const { requests, replies, timeouts, searches, sourcesFound, storesAccepted, storesRefused } = stats.events;
    const count = (value: number): string => value.toLocaleString('en-US');
    const lines = (): string[] =>
      facts([
        ['DHT', dhtSummary(stats)],
        ['Node ID', stats.id],
        ['Requests', `${count(requests)} sent, ${count(replies)} answered, ${count(timeouts)} timed out`],
        ['Searches', `${count(searches)}, which found ${formatCounted(sourcesFound, 'source')}`],
        ['Stores', `${count(storesAccepted)} accepted, ${count(storesRefused)} refused`],
      ]);
    return { json: { enabled: true, ...stats }, lines };
  },
};

function describe({ way, size, vendor, firewalled }: FoundSource, sha1: string): SourcesAnswer['sources'][number] {
  const path = pathOfSha1(sha1);
  const url = 'guid' in way ? formatPushUrl(way, path) : `http://${formatEndpoint(way)}${path}`;
  return { url, size: size ?? null, vendor, firewalled };
}

function sourceLines({ done, answered, contacts, sources: found }: SourcesAnswer): string[] {
  if (contacts === 0 && found.length === 0) return ['The DHT has no contacts yet.'];
  if (done && !answered) return ['No DHT node answered.'];
  if (found.length === 0) return [done ? 'Nobody has published this file.' : 'The search goes on.'];
  const rows = found.map(({ url, size, vendor, firewalled }) => [
    vendor,
    size === null ? '' : formatBytes(size),
    yesNo(firewalled),
    url,
  ]);
  return paragraphs(formatTable(['VENDOR', 'SIZE', 'FIREWALLED', 'URL'], rows), done ? [] : ['The search goes on.']);
}

export const sources: Command = {
  usage: 'sources HASH [COUNT]',
  help: 'Who has published a file in the DHT; with COUNT, answer as soon as that many are found',
  group: 'look',
  async run({ node }, hash, count?) {
    const sha1 = sha1OfUrn(hash) ?? sha1OfUrn(sha1Urn(hash)) ?? parseMagnet(hash)?.sha1;
    if (!sha1) throw new UsageError(`HASH is a SHA-1 in base 32, its URN or a magnet link, not "${hash}"`);
    if (count !== undefined && !/^\d+$/.test(count)) throw new UsageError(`COUNT is a number, not "${count}"`);
    if (!node.dht) throw new UserError(OFF);
    if (node.core.bandwidth.isShut) throw new UserError('the node sends nothing, since its monthly quota is used up');
    const contacts = node.dht.node.contactCount;
    const search = contacts > 0 ? node.dht.node.findSources(sha1) : undefined;
    if (search) await new Promise<void>((wake) => search.whenFound(Number(count ?? Infinity), wake));
    const found = search?.sources.map((source) => describe(source, sha1)) ?? [];
    const json: SourcesAnswer = {
      sha1,
      done: search?.isOver ?? true,
      answered: !!search?.wasAnswered,
      contacts,
      sources: found,
    };
    return { json, lines: () => sourceLines(json) };
  },
};
