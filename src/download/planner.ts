import { unescape } from 'node:querystring';
import { UsageError } from '../base/errors.js';
import type { Random } from '../base/random.js';
import type { HostPort } from '../wire/address.js';
import { parseMagnet, parsePushUrl, type Magnet } from '../wire/magnet.js';
import { sha1OfUrn, tigerRootOfUrn } from '../wire/urn.js';
import { Servent } from './gnutella/servent.js';
import { asksByHash, looksLikeServent } from './gnutella/signs.js';
import { Switchboard } from './gnutella/switchboard.js';
import { UnknownServer } from './gnutella/unknown-server.js';
import { fileNameOf, isMirrorUrl, lenientUrl, namesFolder, withoutLogin, withoutSecrets } from './http/urls.js';
import { isUrl } from './links.js';
import { layoutsOf, type Layout } from './mirror/layouts.js';
import { savedLinkOf } from './mirror/fresh-link.js';
import { Mirror } from './mirror/mirror.js';
import { USUAL_DISK, type DiskRules } from './names.js';
import type { Plan } from './plan.js';
import { proxyFor } from './proxy/settings.js';
import type { Source } from './source.js';
import { rulesOfDisk } from './store/disk-rules.js';

const NO_BTIH =
  'BitTorrent magnet links (urn:btih) need the BitTorrent DHT, which osqh does not support: use the .torrent file';
/** For a URL such as `/?id=7`, if the server names the file no better. */
const NAMELESS = 'download';

/** Throws `UsageError` if nothing can be made of `source`. Names follow the rules of the disk that holds `out`. */
export async function planFor(source: string, peers: readonly HostPort[], random: Random, out?: string): Promise<Plan> {
  const rules = (): DiskRules => (out === undefined ? USUAL_DISK : rulesOfDisk(out));
  const magnet = parseMagnet(source);
  if (!magnet && !isUrl(source)) {
    const { planForTorrent } = await import('./torrent/plan.js');
    return planForTorrent(source, peers, random, rules);
  }
  const plan = magnet ? planForMagnet(magnet) : planForUrl(source.trim());
  if (peers.length > 0) throw new UsageError('--peer names a BitTorrent peer, so it needs a .torrent file');
  return { ...plan, disk: rules() };
}

function callbacksThrough(switchboard: Switchboard): Pick<Plan, 'answer' | 'sourceAt'> {
  return {
    answer: (start, socket) => switchboard.answer(start, socket),
    sourceAt: (url) => Servent.at(switchboard, url),
  };
}

/** `url` is how `text` reads, if it is HTTP, HTTPS or FTP. Undefined if it is none of those, and no push URL either. */
function sourceAt(
  switchboard: Switchboard,
  text: string,
  url: URL | undefined,
  layouts: Layout[],
  name: string,
  isHit = false,
): Source | undefined {
  // A servent's queue needs a connection of its own. Through a proxy it is asked as any web server is.
  const isProxied = url !== undefined && proxyFor(url) !== undefined;
  if (isProxied && !isHit) return new Mirror(text, layouts, name);
  const servent = Servent.at(switchboard, url?.href ?? text);
  if (!url || (servent && (isProxied || asksByHash(servent.path)))) return servent;
  return servent ? new UnknownServer(servent, text, layouts, name) : new Mirror(text, layouts, name);
}

function planForMagnet({ sha1, topics, name, size, exactSources, webSources }: Magnet): Plan {
  if (!sha1) {
    const isBitTorrent = topics.some((topic) => /^urn:bt[im]h:/i.test(topic));
    throw new UsageError(isBitTorrent ? NO_BTIH : 'the magnet link has no valid urn:sha1 or urn:bitprint in its xt');
  }
  const switchboard = new Switchboard();
  const fileName = name ?? sha1;
  const sourcesAt = (text: string, isExact: boolean, isHit = false): Source | [] => {
    const url = isMirrorUrl(text) ? lenientUrl(text, [fileName]) : undefined;
    const namesFile = url && !namesFolder(url) && (isExact || looksLikeServent(url.pathname + url.search));
    // One URL is one source, so if the link gives it in both roles, it needs both readings.
    const asFolder = namesFile && !(isExact && webSources.includes(text)) ? [] : layoutsOf(text, [fileName], 1);
    const layouts = namesFile ? [() => url, ...asFolder] : asFolder;
    return sourceAt(switchboard, text, url, layouts, fileName, isHit) ?? [];
  };
  return {
    identity: sha1,
    name: fileName,
    nameIsGuess: name === undefined,
    sha1,
    treeRoot: topics.map(tigerRootOfUrn).find(Boolean),
    length: size,
    sources: [
      ...exactSources.flatMap((url) => sourcesAt(url, true)),
      ...webSources.flatMap((url) => sourcesAt(url, false)),
    ],
    searchable: { sha1, name, sourcesIn: (hit) => hit.exactSources.flatMap((url) => sourcesAt(url, true, true)) },
    ...callbacksThrough(switchboard),
  };
}

function planForUrl(text: string): Plan {
  const switchboard = new Switchboard();
  const url = isMirrorUrl(text) ? lenientUrl(text, []) : undefined;
  const pushPath = parsePushUrl(text)?.path;
  const address = url ?? (pushPath && URL.parse(`http://servent${pushPath}`));
  if (!address)
    throw new UsageError(`cannot use ${withoutSecrets(text)}: expected a valid http, https, ftp or push URL`);
  // A web server may well send a file for such a URL, so there the reply decides.
  if (namesFolder(address) && url?.protocol.startsWith('http') !== true) {
    throw new UsageError(`${withoutSecrets(text)} names a folder: give the link of a file in it`);
  }
  const sha1 = sha1OfUrn(unescape(address.search.slice(1)));
  const name =
    sha1 ?? (fileNameOf(namesFolder(address) ? new URL(address.href.replace(/\/+(#.*)?$/, '')) : address) || NAMELESS);
  return {
    // Each user may have another file at one path. The password is left out, or the folder's name would let it be guessed.
    identity: sha1 ?? (address.username && `${address.username} `) + withoutLogin(text),
    formerIdentity: sha1 ?? text,
    link: url && !sha1 ? savedLinkOf(url, name) : undefined,
    name,
    nameIsGuess: true,
    sha1,
    sources: [sourceAt(switchboard, url?.href ?? text, url, [() => address], name)!],
    ...callbacksThrough(switchboard),
  };
}
