import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { crc32, gunzip } from 'node:zlib';
import type { Entry, Options, ZipFile } from 'yauzl';
import { errorMessage, UsageError } from '../../base/errors.js';
import { formatBytes } from '../../base/format.js';
import { printable } from '../../base/printable.js';

export const MAX_UNZIPPED_BYTES = 256 * 1024 * 1024;

const GZIP = [0, '1f8b'] as const;
/** An empty archive starts with its end record. */
const ZIP = [[0, '504b0304'] as const, [0, '504b0506'] as const];
/** The offset and the bytes that give each away, then the command that unpacks it. */
const NOT_READ = {
  '7z': [0, '377abcaf271c', '7z x'],
  bzip2: [4, '314159265359', 'bunzip2'],
  xz: [0, 'fd377a585a00', 'unxz'],
  Zstandard: [0, '28b52ffd', 'unzstd'],
  RAR: [0, '526172211a07', 'unrar x'],
  tar: [257, '757374617200', 'tar xf'],
  'GNU tar': [257, '7573746172202000', 'tar xf'],
} as const;

/** Folders, and what macOS and Windows add to an archive unasked. */
const CLUTTER = /\/$|^__MACOSX\/|(^|\/)(\.DS_Store|Thumbs\.db|desktop\.ini)$/i;
const PROSE = /(^|\/)(read_?me|licen[cs]e|copying|change_?log)[^/]*$|\.(nfo|diz|url|md|html?|pdf)$/i;

export interface PackedFile {
  /** For messages. */
  name: string;
  bytes: Buffer;
}

const startsWith = (bytes: Buffer, [at, hex]: readonly [number, string, string?]): boolean =>
  bytes.toString('hex', at, at + hex.length / 2) === hex;

/** The lists in a file, which is itself the only one unless it is gzip or zip. `onSkipped` hears of a README and the like. */
export async function unpack(file: PackedFile, onSkipped: (name: string) => void): Promise<PackedFile[]> {
  let files = [file];
  try {
    if (startsWith(file.bytes, GZIP)) {
      files = [{ ...file, bytes: await promisify(gunzip)(file.bytes, { maxOutputLength: MAX_UNZIPPED_BYTES }) }];
    } else if (ZIP.some((magic) => startsWith(file.bytes, magic))) files = await unzip(file, onSkipped);
  } catch (error) {
    throw new UsageError(`cannot unzip the blocklist ${file.name}: ${printable(errorMessage(error))}`);
  }
  for (const { name, bytes } of files) refuseOtherArchives(name, bytes);
  return files;
}

function refuseOtherArchives(name: string, bytes: Buffer): void {
  if ([GZIP, ...ZIP].some((magic) => startsWith(bytes, magic))) {
    throw new UsageError(`the blocklist ${name} is an archive inside an archive; unpack it once`);
  }
  for (const [format, magic] of Object.entries(NOT_READ)) {
    if (!startsWith(bytes, magic)) continue;
    throw new UsageError(`the blocklist ${name} is packed with ${format}; unpack it with ${magic[2]}`);
  }
}

async function unzip(archive: PackedFile, onSkipped: (name: string) => void): Promise<PackedFile[]> {
  const { fromBuffer } = (await import('yauzl')).default;
  const zip = await promisify<Buffer, Options, ZipFile>(fromBuffer)(archive.bytes, { lazyEntries: true });
  const files: PackedFile[] = [];
  let total = 0;
  for (let entry; (entry = await nextEntry(zip));) {
    const name = `${archive.name} (${printable(entry.fileName)})`;
    if (CLUTTER.test(entry.fileName)) continue;
    if (PROSE.test(entry.fileName)) {
      onSkipped(name);
      continue;
    }
    // yauzl fails an entry that grows past its stated size.
    total += entry.uncompressedSize;
    if (total > MAX_UNZIPPED_BYTES) throw new Error(`it holds more than ${formatBytes(MAX_UNZIPPED_BYTES)}`);
    files.push({ name, bytes: await readEntry(zip, entry) });
  }
  return files;
}

function nextEntry(zip: ZipFile): Promise<Entry | undefined> {
  return new Promise((resolve, reject) => {
    zip.removeAllListeners().once('entry', resolve).once('end', resolve).once('error', reject).readEntry();
  });
}

async function readEntry(zip: ZipFile, entry: Entry): Promise<Buffer> {
  if (entry.isEncrypted()) throw new Error('it needs a password');
  const stream = await new Promise<Readable>((resolve, reject) =>
    zip.openReadStream(entry, (error, opened) => (error ? reject(error) : resolve(opened))),
  );
  const bytes = Buffer.allocUnsafe(entry.uncompressedSize);
  let [length, checksum] = [0, 0];
  await new Promise((resolve, reject) => {
    stream.on('end', resolve).on('error', reject);
    stream.on('data', (chunk: Buffer) => {
      length += chunk.copy(bytes, length);
      checksum = crc32(chunk, checksum);
    });
  });
  if (checksum !== entry.crc32) throw new Error(`${entry.fileName} is damaged`);
  return bytes.subarray(0, length);
}
