// The file name in `Content-Disposition` (RFC 6266), in the forms that servers really send.
import { decodeText, legacyCodePage, legacyDecoder } from '../code-pages.js';
import { unescapeToBytes } from './urls.js';

const PARAMETER = /(?:^|[;,\s])([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/gs;
/** The form made for mail (RFC 2047), which browsers accept here too. */
const ENCODED_WORD = /=\?([\w-]+)\?([bq])\?([^?]*)\?=\s*/gi;

function decodeAs(charset: string, bytes: Buffer): string {
  const codePage = legacyCodePage(charset);
  return codePage ? legacyDecoder(codePage)(bytes) : decodeText(bytes);
}

/** gtk-gnutella puts quotes around this form, which should have none. */
function extendedName(value = ''): string | undefined {
  const [, charset, text] = /^([\w-]*)'[^']*'(.+)$/s.exec(value) ?? [];
  return text && decodeAs(charset!, unescapeToBytes(text));
}

/** Servents, and many web servers, escape the plain form as they would a URL. */
function plainName(value = ''): string {
  return decodeText(unescapeToBytes(value)).replace(ENCODED_WORD, (_, charset: string, kind: string, text: string) =>
    decodeAs(
      charset,
      /b/i.test(kind) ? Buffer.from(text, 'base64') : unescapeToBytes(text.replaceAll('_', ' ').replaceAll('=', '%')),
    ),
  );
}

/** Single quotes are no quotes here, and a double one may lack its partner, but neither is meant as part of a name. */
const unquoted = (value: string): string => value.replace(/^'([^']+)'$|^"(.*)/s, '$1$2');

/** A long name may come in numbered parts (RFC 2231). */
function joinedName(values: ReadonlyMap<string, string>): string | undefined {
  let name = '';
  for (let n = 0, part; (part = values.get(`filename*${n}`) ?? values.get(`filename*${n}*`)); n++) name += part;
  return values.has('filename*0*') ? extendedName(name) : name;
}

export function fileNameIn(disposition: string): string | undefined {
  const values = new Map<string, string>();
  for (const [, name, quoted, bare] of disposition.matchAll(PARAMETER)) {
    // A header that is sent twice arrives joined by a comma.
    const value =
      quoted?.replace(/\\(["\\])/g, '$1') ?? unquoted(bare!.replace(/,\s*(attachment|inline)\s*$/i, '').trim());
    if (!values.has(name!.toLowerCase())) values.set(name!.toLowerCase(), value);
  }
  return (
    extendedName(values.get('filename*')) || joinedName(values) || plainName(values.get('filename')).trim() || undefined
  );
}
