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
] as const;

export function encodingOf(headers: HeaderBlock): string | undefined {
  const codings = headers.list('Content-Encoding').map((coding) => coding.toLowerCase().replace(/^x-/, ''));
  return codings.filter((coding) => !NO_ENCODING.test(coding)).join() || undefined;
}

export const mediaTypeOf = (headers: HeaderBlock): string | undefined =>
  headers.get('Content-Type')?.split(/[;,]/)[0]!.trim().toLowerCase() || undefined;

/** `Repr-Digest` and `Digest` are of the file. The other two are of the body, so they count only if that `isWhole`. */
export function digestOf(headers: HeaderBlock, isWhole: boolean): string | undefined {
  const ofBody = isWhole ? [...headers.list('Content-Digest'), `md5=${headers.get('Content-MD5')}`] : [];
  const items = [...headers.list('Repr-Digest'), ...headers.list('Digest'), ...ofBody];
  for (const [label, algorithm, size] of ALGORITHMS) {
    for (const item of items) {
      const [, name, value = ''] = /^([\w-]+)=:?([\w+/]+=*):?$/.exec(item) ?? [];
      const bytes = Buffer.from(value, value.length === 2 * size ? 'hex' : 'base64');
      if (name?.toLowerCase() === label && bytes.length === size) return `${algorithm}:${bytes.toString('base64')}`;
    }
  }
  return undefined;
}
