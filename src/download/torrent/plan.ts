import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { errorCode, errorMessage, UsageError } from '../../base/errors.js';
import type { Random } from '../../base/random.js';
import { canonicalIp, type HostPort } from '../../wire/address.js';
import { Malformed, unlessMalformed } from '../../wire/malformed.js';
import { layoutsOf } from '../mirror/layouts.js';
import { Mirror } from '../mirror/mirror.js';
import { isMirrorUrl, withoutSecrets } from '../http/urls.js';
import type { DiskRules } from '../names.js';
import type { Plan } from '../plan.js';
import { checkBencode } from './bencode-guard.js';
import { MAX_TORRENT_BYTES, readMetainfo, type Metainfo } from './metainfo.js';
import { Peer } from './peer.js';
import { Swarm } from './swarm.js';
import { isTrackerUrl, Tracker } from './tracker.js';

/** These leave most of the roster to peers. */
const MAX_LISTED = { mirrors: 200, trackers: 50 };
/** The first byte of a plain handshake. A peer that starts with an encrypted one tries again without. */
const HANDSHAKE_START = 19;

/** One byte past the limit shows a file to be too large, without taking all of it in. */
const readCapped = (path: string): Promise<Buffer> => buffer(createReadStream(path, { end: MAX_TORRENT_BYTES }));

/** True also for a torrent that cannot be used, so that the user hears why. */
export async function looksLikeTorrent(path: string): Promise<boolean> {
  const bytes = await readCapped(path);
  return unlessMalformed(() => checkBencode(bytes))?.has('info') ?? false;
}

/** What may have been meant by a path that leads nowhere. */
function hintFor(path: string): string {
  if (/^[a-z2-7]{32}$/i.test(path)) return `. If it is a SHA-1, write urn:sha1:${path}`;
  return /^([^/]*@)?[\w-]+(\.[\w-]+)+(:\d+)?\//.test(path) ? '. If it is a URL, start it with https://' : '';
}

async function load(path: string, rules: () => DiskRules): Promise<Metainfo & { disk: DiskRules }> {
  try {
    const bytes = await readCapped(path);
    const disk = rules();
    return { ...(await readMetainfo(bytes, disk)), disk };
  } catch (error) {
    const listHint = /\.torrent$/i.test(path) ? '' : '. For a list of links, put --input before it';
    if (error instanceof Malformed) throw new UsageError(`cannot use the torrent ${path}: ${error.message}${listHint}`);
    if (errorCode(error) === 'ENOENT')
      throw new UsageError(`${withoutSecrets(path)} is not a magnet link, a URL or a file that exists${hintFor(path)}`);
    throw new UsageError(
      `cannot read the torrent ${withoutSecrets(path)}: ${errorMessage(error).replace(path, withoutSecrets(path))}`,
    );
  }
}

export async function planForTorrent(
  path: string,
  peers: readonly HostPort[],
  random: Random,
  rules: () => DiskRules,
): Promise<Plan> {
  const { infoHash, name, content, webSeeds, disk, ...metainfo } = await load(path, rules);
  const swarm = new Swarm(infoHash, random);
  const files = content.files.filter((file) => !file.padding);
  const mirrors = webSeeds
    .filter(isMirrorUrl)
    .slice(0, MAX_LISTED.mirrors)
    .map((url) => new Mirror(url, layoutsOf(url, files[0]!.remotePath, files.length), name));
  const trackers = metainfo.trackers
    .filter(isTrackerUrl)
    .slice(0, MAX_LISTED.trackers)
    .map((url) => new Tracker(swarm, url));
  return {
    identity: `btih:${infoHash.toString('hex')}`,
    name,
    disk,
    torrent: { content, infoHash: infoHash.toString('hex'), expectPeers: peers.length + trackers.length > 0 },
    sources: [...mirrors, ...peers.map((address) => new Peer(swarm, address)), ...trackers],
    answer(start, socket, job) {
      const host = canonicalIp(socket.remoteAddress ?? '');
      if (!host || start[0] !== HANDSHAKE_START) return false;
      return job.addAtOnce(new Peer(swarm, { host, port: socket.remotePort ?? 0 }, socket));
    },
    leave: (job, signal) => Promise.allSettled(trackers.map((tracker) => tracker.leave(job, signal))),
  };
}
