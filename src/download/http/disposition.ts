// The file name in `Content-Disposition` (RFC 6266), in the forms that servers really send.
import { decodeText, legacyCodePage, legacyDecoder } from '../code-pages.js';
import { unescapeToBytes } from './urls.js';

const PARAMETER = /(?:^|;)\s*([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/gs;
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

export function fileNameIn(disposition: string): string | undefined {
  const values = new Map<string, string>();
  for (const [, name, quoted, bare] of disposition.matchAll(PARAMETER)) {
    // A header that is sent twice arrives joined by a comma.
    const value = quoted?.replace(/\\(["\\])/g, '$1') ?? bare!.replace(/,\s*(attachment|inline)\s*$/i, '').trim();
    if (!values.has(name!.toLowerCase())) values.set(name!.toLowerCase(), value);
  }
  return extendedName(values.get('filename*')) || plainName(values.get('filename')).trim() || undefined;
}
