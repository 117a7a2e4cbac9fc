import { unescape } from 'node:querystring';
import { UsageError } from '../base/errors.js';
import type { Random } from '../base/random.js';
import type { HostPort } from '../wire/address.js';
import { parseMagnet, type Magnet } from '../wire/magnet.js';
import { sha1OfUrn } from '../wire/urn.js';
import { hasServentPath, Servent } from './gnutella/servent.js';
import { Switchboard } from './gnutella/switchboard.js';
import { Mirror } from './mirror/mirror.js';
import { fileNameOf, isMirrorUrl, lenientUrl } from './http/urls.js';
import type { Plan } from './plan.js';
import type { Source } from './source.js';

const NO_BTIH = 'BitTorrent magnet links (urn:btih) need the DHT, which osqh does not support: use the .torrent file';

/** Throws `UsageError` if nothing can be made of `source`. */
export async function planFor(source: string, peers: readonly HostPort[], random: Random): Promise<Plan> {
  const magnet = parseMagnet(source);
  if (!magnet && !/^\s*[a-z][a-z\d+.-]+:\/\//i.test(source)) {
    const { planForTorrent } = await import('./torrent/plan.js');
    return planForTorrent(source, peers, random);
  }
  const plan = magnet ? planForMagnet(magnet) : planForUrl(source.trim());
  if (peers.length > 0) throw new UsageError('--peer names a BitTorrent peer, so it needs a .torrent file');
  return plan;
}

function callbacksThrough(switchboard: Switchboard): Pick<Plan, 'answer' | 'sourceAt'> {
  return {
    answer: (start, socket) => switchboard.answer(start, socket),
    sourceAt: (url) => Servent.at(switchboard, url),
  };
}

function planForMagnet({ sha1, topics, name, size, exactSources, webSources }: Magnet): Plan {
  if (!sha1) {
    const isBitTorrent = topics.some((topic) => /^urn:bt[im]h:/i.test(topic));
    throw new UsageError(isBitTorrent ? NO_BTIH : 'the magnet link has no valid urn:sha1 or urn:bitprint in its xt');
  }
  const switchboard = new Switchboard();
  const names = [name ?? sha1];
  const sourceAt = (text: string, isExact: boolean): Source[] => {
    const url = lenientUrl(text, names);
    const isServent = isExact || (url !== undefined && hasServentPath(url));
    const servent = isServent && Servent.at(switchboard, url?.protocol === 'http:' ? url.href : text);
    return servent ? [servent] : isMirrorUrl(text) ? [new Mirror(text, names)] : [];
  };
  return {
    identity: sha1,
    name: names[0]!,
    nameIsGuess: name === undefined,
    sha1,
    length: size,
    sources: [
      ...exactSources.flatMap((url) => sourceAt(url, true)),
      ...webSources.flatMap((url) => sourceAt(url, false)),
    ],
    ...callbacksThrough(switchboard),
  };
}

function planForUrl(text: string): Plan {
  const switchboard = new Switchboard();
  const url = isMirrorUrl(text) ? lenientUrl(text, []) : undefined;
  const servent = Servent.at(switchboard, url?.href ?? text);
  const address = url ?? (servent && new URL(`http://servent${servent.path}`));
  if (!address) throw new UsageError(`cannot use ${text}: expected a valid http, https, ftp or push URL`);
  if (address.pathname.endsWith('/')) throw new UsageError(`${text} names a folder, not a file`);
  const sha1 = sha1OfUrn(unescape(address.search.slice(1)));
  const name = sha1 ?? fileNameOf(address);
  return {
    identity: sha1 ?? text,
    name,
    nameIsGuess: sha1 !== undefined,
    sha1,
    sources: [servent ?? new Mirror(address.href, [fileNameOf(address)])],
    ...callbacksThrough(switchboard),
  };
}
