// What a reply's headers say about the form of its bytes, and about their checksum.
import type { HeaderBlock } from '../../wire/handshake.js';

/** Servers put these in `Content-Encoding` by mistake, or leave them there after undoing them. */
const NO_ENCODING =
  /^(identity|none|null|binary|[78]-?bit|aws-chunked|text|utf-?\d+|iso-?8859-?\d+|(us-)?ascii|windows-\d+|\w+\/.+)$/;
/** Best first, as the headers name them, as Node does, and with their sizes. */
const ALGORITHMS = [
  ['sha-512', 'sha512', 64],
  ['sha-256', 'sha256', 32],
  ['sha', 'sha1', 20],
  ['md5', 'md5', 16],
  ['crc32c', 'crc32c', 4],
] as const;

/** Headers that hold one checksum and nothing else. */
const BARE = [
  ['Content-MD5', 'md5'],
  ['X-Amz-Checksum-Sha256', 'sha-256'],
  ['X-Amz-Checksum-Sha1', 'sha'],
  ['X-Amz-Checksum-Crc32c', 'crc32c'],
] as const;

export function encodingOf(headers: HeaderBlock): string | undefined {
  const codings = headers.list('Content-Encoding').map((coding) => coding.toLowerCase().replace(/^x-/, ''));
  return codings.filter((coding) => !NO_ENCODING.test(coding)).join() || undefined;
}

export const mediaTypeOf = (headers: HeaderBlock): string | undefined =>
  headers.get('Content-Type')?.split(/[;,]/)[0]!.trim().toLowerCase() || undefined;

/** Google stores some files packed, and unpacks them on the way. Its checksums are of what it stores. */
const isSentAsStored = (head: HeaderBlock): boolean =>
  (head.get('X-Goog-Stored-Content-Encoding') ?? 'identity').toLowerCase() === (encodingOf(head) ?? 'identity');

/**
 * Some checksums are of the file. Those of the body count only if that `isWhole`. `headers` may be a trailer, and
 * `head` is then what came before the body.
 */
export function digestOf(headers: HeaderBlock, isWhole: boolean, head = headers): string | undefined {
  const ofFile = ['Repr-Digest', 'Digest', ...(isSentAsStored(head) ? ['X-Goog-Hash'] : [])];
  const ofBody = [...headers.list('Content-Digest'), ...BARE.map(([name, label]) => `${label}=${headers.get(name)}`)];
  const items = [...ofFile.flatMap((name) => headers.list(name)), ...(isWhole ? ofBody : [])];
  for (const [label, algorithm, size] of ALGORITHMS) {
    for (const item of items) {
      const [, name, value = ''] = /^([\w-]+)=:?([\w+/]+=*):?$/.exec(item) ?? [];
      const bytes = Buffer.from(value, value.length === 2 * size && !value.endsWith('=') ? 'hex' : 'base64');
      if (name?.toLowerCase() === label && bytes.length === size) return `${algorithm}:${bytes.toString('base64')}`;
    }
  }
  return undefined;
}
