import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import parseTorrent from 'parse-torrent';
import { errorMessage } from '../../base/errors.js';
import { isRecord } from '../../base/state-file.js';
import { Malformed, TooLarge } from '../../wire/malformed.js';
import { Content, SHA1_BYTES, type ContentFile } from '../content.js';
import { safeName } from '../names.js';
import { checkBencode } from './bencode-guard.js';

export const MAX_TORRENT_BYTES = 16 * 1024 * 1024;
export const MAX_PIECES = 400_000;
export const MAX_FILES = 100_000;
const MAX_PATH_STEPS = 64;
const MAX_NAME_BYTES = 1024;
const MAX_PIECE_BYTES = 1024 * 1024 * 1024;

export interface Metainfo {
  infoHash: Buffer;
  name: string;
  content: Content;
  trackers: string[];
  webSeeds: string[];
}

type Decode = (value: unknown) => string;

/** Old torrents name the code page of their names. Without one, bytes that are not UTF-8 are read as Windows-1252. */
function decoderFor(encodingField: Buffer | undefined): Decode {
  let legacy = new TextDecoder('windows-1252');
  try {
    const named = new TextDecoder(encodingField?.toString().replace(/^\d+:/, ''));
    if (named.encoding !== 'utf-8') legacy = named;
  } catch {
    // An unknown code page is no worse than none.
  }
  return (value) => {
    if (!(value instanceof Uint8Array)) throw new Malformed('a name in it is not text');
    return isUtf8(value) ? Buffer.from(value).toString() : legacy.decode(value);
  };
}

function sizeIn(value: unknown, what: string): number {
  if (typeof value !== 'number' || !Number.isSafeInteger(value) || value < 0)
    throw new Malformed(`${what} is not valid`);
  return value;
}

function stepsOf(path: unknown, decode: Decode): string[] {
  if (!Array.isArray(path)) throw new Malformed('a path in it is not a list');
  if (path.length > MAX_PATH_STEPS) throw new TooLarge(`a path in it has more than ${MAX_PATH_STEPS} steps`);
  const steps = path.map(decode).filter((step) => step !== '' && step !== '.');
  if (steps.length === 0) throw new Malformed('a file in it has no name');
  if (steps.some((step) => step.split(/[/\\]/).includes('..'))) {
    throw new Malformed(`the name ${steps.join('/')} leads outside the output folder`);
  }
  return steps;
}

/** The library's own list of files has its paths already joined and resolved, which hides what they were. */
function filesOf(info: Record<string, unknown>, name: string, decode: Decode): ContentFile[] {
  if (!Array.isArray(info.files)) {
    return [{ path: [], remotePath: [name], offset: 0, length: sizeIn(info.length, 'its length'), padding: false }];
  }
  if (info.files.length > MAX_FILES) throw new TooLarge(`it has more than ${MAX_FILES} files`);
  let offset = 0;
  return info.files.map((file: unknown) => {
    if (!isRecord(file)) throw new Malformed('a file in it is not a dictionary');
    const steps = stepsOf(file['path.utf-8'] ?? file.path, decode);
    const length = sizeIn(file.length, "a file's length");
    const padding = file.attr instanceof Uint8Array && decode(file.attr).includes('p');
    offset = sizeIn(offset + length, 'its length');
    return { path: steps.map(safeName), remotePath: [name, ...steps], offset: offset - length, length, padding };
  });
}

function checkDistinct(files: readonly ContentFile[]): void {
  // A name that is followed by its own slash sorts just before everything inside it.
  const paths = files.flatMap((file) => (file.padding ? [] : `${file.path.join('/')}/`)).sort();
  if (paths.length === 0) throw new Malformed('it has no files');
  const clash = paths.find((path, index) => paths[index + 1]?.startsWith(path));
  if (clash) throw new Malformed(`it uses the name ${clash.slice(0, -1)} twice`);
}

/** Throws `Malformed`, with a message that completes "cannot use the torrent: ...". */
export async function readMetainfo(bytes: Buffer): Promise<Metainfo> {
  if (bytes.length > MAX_TORRENT_BYTES) throw new TooLarge(`it is larger than ${MAX_TORRENT_BYTES >> 20} MiB`);
  const fields = checkBencode(bytes);
  const infoBytes = fields.get('info');
  if (!infoBytes) throw new Malformed('it has no info dictionary');
  const infoFields = checkBencode(infoBytes);
  if (!infoFields.has('pieces') && infoFields.has('file tree')) {
    throw new Malformed('it is for BitTorrent v2 only, and osqh reads v1 and hybrid torrents');
  }
  // The library makes a copy of the name for every file.
  if (['name', 'name.utf-8'].some((key) => (infoFields.get(key)?.length ?? 0) > MAX_NAME_BYTES))
    throw new TooLarge('its name is too long');
  const { info, announce, urlList } = await parseTorrent(bytes).catch((error: unknown) => {
    throw new Malformed(error instanceof TypeError ? 'a field in it has the wrong type' : errorMessage(error));
  });

  const decode = decoderFor(fields.get('encoding'));
  const name = stepsOf([info['name.utf-8'] ?? info.name], decode)[0]!;
  const files = filesOf(info, name, decode);
  checkDistinct(files);
  const pieceLength = sizeIn(info['piece length'], 'its piece length');
  if (pieceLength > MAX_PIECE_BYTES) throw new TooLarge('its pieces are larger than 1 GiB');
  if (!(info.pieces instanceof Uint8Array)) throw new Malformed('its piece hashes are not a string');
  const content = new Content(files, pieceLength, Buffer.from(info.pieces));
  if (content.pieceCount > MAX_PIECES) throw new TooLarge(`it has more than ${MAX_PIECES} pieces`);
  if (content.pieceCount * SHA1_BYTES !== info.pieces.length) throw new Malformed('its hashes do not fit its length');
  return {
    infoHash: createHash('sha1').update(infoBytes).digest(),
    name,
    content,
    trackers: announce,
    webSeeds: urlList.filter(Boolean),
  };
}
