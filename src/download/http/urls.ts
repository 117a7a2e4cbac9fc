import type { HostPort } from '../../wire/address.js';
import { decodeText } from '../code-pages.js';
import type { RemoteName } from '../content.js';

const SCHEMES = /^(https?|ftp):\/\//i;

export const isMirrorUrl = (text: string): boolean => SCHEMES.test(text.trim());

/** Where a password's own `/` or `?` spoils the URL, all up to the last `@` goes. */
export function withoutLogin(text: string): string {
  // What is no valid URL may have anything before its scheme, or any number of slashes after it.
  const [, scheme = '', rest = ''] = /^([^@]*?:\/+)?(.*)$/s.exec(text)!;
  const clean = rest.replace(/^[^/?]*@/, '');
  const hasSoundHost = /^(\[[^\]]*\]|[^/?#:]*)(:\d*)?([/?#]|$)/.test(clean);
  return scheme + (hasSoundHost ? clean : rest.replace(/^.*@/s, ''));
}

/** The query parameters that let in whoever has them. */
const SECRET =
  /(?<=[?&]([\w.-]*(signature|token|secret|passw(or)?d|passkey|api[_-]?key)|sig|hmac|jwt|pass|pwd|auth)=)[^&#]+/gi;

/** For messages and reports, which end up in logs. */
export const withoutSecrets = (text: string): string => withoutLogin(text).replace(SECRET, '***');

export interface Login {
  user: Buffer;
  password: Buffer;
}

export const loginOf = ({ username, password }: URL): Login | undefined =>
  username || password ? { user: unescapeToBytes(username), password: unescapeToBytes(password) } : undefined;

export const basicAuthorization = (login: Login | undefined): string | undefined =>
  login && `Basic ${Buffer.concat([login.user, Buffer.from(':'), login.password]).toString('base64')}`;

export const escapeName = (name: RemoteName): string =>
  Buffer.from(name)
    .toString('latin1')
    .replace(/[^\w!'()*.~-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);

/** The bytes need not be UTF-8. */
export function unescapeToBytes(text: string): Buffer {
  const bytes = Buffer.from(text).toString('latin1');
  return Buffer.from(
    bytes.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    'latin1',
  );
}

/** With a query, a path that ends in a slash may well be a script that sends files. */
export const namesFolder = (url: URL): boolean => url.pathname.endsWith('/') && url.search === '';

export function hostOf(url: URL, usualPort: number): HostPort {
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || usualPort) };
}

/** The last step of a URL's path. */
export const fileNameOf = (url: URL): string => decodeText(unescapeToBytes(url.pathname.split('/').pop()!));

/**
 * Reads a URL whose author may not have escaped it. `names` are the steps that it is expected to end with. Where they
 * stand there letter for letter, every `#`, `?` and `%` in them is known to be part of a name. Elsewhere it is a guess.
 */
export function lenientUrl(text: string, names: readonly string[], base?: URL): URL | undefined {
  let head = text.trim();
  let tail = '';
  for (const name of names.toReversed()) {
    const isWholeHead = head === name;
    if (!isWholeHead && (!head.endsWith(`/${name}`) || head.endsWith(`://${name}`))) break;
    head = head.slice(0, -name.length - 1);
    tail = `${isWholeHead ? '' : '/'}${escapeName(name)}${tail}`;
  }
  const hashIsText = tail !== '' || names.some((name) => name.includes('#'));
  const escaped = head
    .replace(/%(?![0-9a-f]{2})/gi, '%25')
    .replaceAll('\\', '%5C')
    .replace(/#/g, (_, at: number, whole: string) =>
      hashIsText || whole.split('?')[0]!.lastIndexOf('/') > at ? '%23' : '#',
    );
  return URL.parse(escaped + tail, base?.href) ?? undefined;
}
