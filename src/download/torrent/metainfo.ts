import { createHash } from 'node:crypto';
import bencode from 'bencode';
import { isRecord } from '../../base/state-file.js';
import { Malformed, TooLarge } from '../../wire/malformed.js';
import { escapeUnlessUtf8, legacyCodePage } from '../code-pages.js';
import { Content, SHA1_BYTES } from '../content.js';
import { USUAL_DISK, type DiskRules } from '../names.js';
import { checkBencode } from './bencode-guard.js';
import { bytesIn, readFileList, sizeIn } from './file-list.js';

export { MAX_FILES } from './file-list.js';
export const MAX_TORRENT_BYTES = 16 * 1024 * 1024;
export const MAX_PIECES = 400_000;
const MAX_NAME_BYTES = 1024;
const MAX_PIECE_BYTES = 1024 * 1024 * 1024;

export interface Metainfo {
  infoHash: Buffer;
  name: string;
  content: Content;
  trackers: string[];
  webSeeds: string[];
}

/** Makers nest their lists of URLs too deep, or not at all. Whatever in them is not text is skipped. */
function urlsIn(...values: unknown[]): string[] {
  const urls = values.flat(Infinity).map((value) => escapeUnlessUtf8(bytesIn(value) ?? Buffer.alloc(0)).trim());
  return [...new Set(urls)].filter(Boolean);
}

/** `encoding` is a name, and `codepage` is Windows' number. */
function codePageLabel({ encoding, codepage }: Record<string, unknown>): string {
  const labels = [encoding, codepage].map((value) =>
    typeof value === 'number' ? `${value}` : bytesIn(value)?.toString(),
  );
  return labels.find((label) => label && legacyCodePage(label)) ?? '';
}

function parse(bytes: Buffer, disk: DiskRules): Metainfo {
  if (bytes.length > MAX_TORRENT_BYTES) throw new TooLarge(`it is larger than ${MAX_TORRENT_BYTES >> 20} MiB`);
  const fields = checkBencode(bytes);
  const infoBytes = fields.get('info');
  if (!infoBytes) throw new Malformed('it has no info dictionary');
  const infoFields = checkBencode(infoBytes);
  if (!infoFields.has('pieces') && infoFields.has('file tree')) {
    throw new Malformed('it is for BitTorrent v2 only, and osqh reads v1 and hybrid torrents');
  }
  if (['name', 'name.utf-8'].some((key) => (infoFields.get(key)?.length ?? 0) > MAX_NAME_BYTES))
    throw new TooLarge('its name is too long');
  const top = bencode.decode(bytes);
  if (!isRecord(top) || !isRecord(top.info)) throw new Malformed('it has no info dictionary');
  const { info } = top;

  const pieceLength = sizeIn(info['piece length'], 'its piece length');
  if (pieceLength === 0) throw new Malformed('its piece length is not valid');
  if (pieceLength > MAX_PIECE_BYTES) throw new TooLarge('its pieces are larger than 1 GiB');
  const { name, files, links } = readFileList(info, codePageLabel(top), pieceLength, disk);
  const hashes = bytesIn(info.pieces);
  if (!hashes) throw new Malformed('its piece hashes are not a string');
  const content = new Content(files, pieceLength, hashes, links);
  if (content.pieceCount > MAX_PIECES) throw new TooLarge(`it has more than ${MAX_PIECES} pieces`);
  if (content.pieceCount * SHA1_BYTES !== hashes.length) throw new Malformed('its hashes do not fit its length');
  // BEP 12: the list stands in for the single tracker.
  const tiers = urlsIn(top['announce-list']);
  return {
    infoHash: createHash('sha1').update(infoBytes).digest(),
    name,
    content,
    trackers: tiers.length > 0 ? tiers : urlsIn(top.announce),
    webSeeds: urlsIn(top['url-list']),
  };
}

/** Rejects with `Malformed`, with a message that completes "cannot use the torrent: ...". */
export const readMetainfo = (bytes: Buffer, disk = USUAL_DISK): Promise<Metainfo> =>
  Promise.resolve().then(() => parse(bytes, disk));
