import { isIPv4, isIPv6 } from 'node:net';
import { requirePackage } from '../base/require-package.js';
import { canonicalIp, parseEndpoint, parseHostPort, scopeOf, withoutPadding } from '../wire/address.js';
import type { Reading } from './reading.js';

const ipaddr = requirePackage('ipaddr.js') as typeof import('ipaddr.js');

/** The part before the host of a URL, if it is one, and then an IPv4 address or a name. */
const HOST = /^(https?:\/\/(?:[^/?#]*@)?)?([\w.-]+)(?=$|[:/?#])/i;

/**
 * The system's resolver reads `010` as 8, and takes `192.0.2` and `0x7f000001` for addresses too. This writes the host
 * as the address that will be used, and says so. Zeros are padding, as in the lists that people copy from.
 */
function withPlainHost(text: string, { warn }: Reading): string {
  const [start = '', scheme = '', host = ''] = (!isIPv6(text) && HOST.exec(text)) || [];
  const unpadded = withoutPadding(host);
  const ip = isIPv4(unpadded) ? unpadded : ipaddr.IPv4.isValid(host) ? ipaddr.IPv4.parse(host).toString() : host;
  if (ip === host) return text;
  warn(
    `is read as the address ${ip}${ip === unpadded ? ', in decimal; some programs take a leading 0 for octal' : ''}`,
  );
  return scheme + ip + text.slice(start.length);
}

/** Nothing resolves an address to listen on or to advertise, so only padding is forgiven there. */
function unpadded(text: string, reading: Reading): string {
  return /^(\d{1,3}\.){3}\d{1,3}(:|$)/.test(text) ? withPlainHost(text, reading) : text;
}

function warnOfMissingBrackets(text: string, { warn }: Reading): void {
  const [, address = '', port] = /^(.*):(\d{4})$/.exec(text) ?? [];
  if (isIPv6(text) && isIPv6(address))
    warn(`is read as one IPv6 address, with no port, and not as [${address}]:${port}`);
}

export function parseIpValue(text: string, reading: Reading): string {
  if (text.toLowerCase() === 'localhost') return '127.0.0.1';
  warnOfMissingBrackets(text, reading);
  const ip = canonicalIp(unpadded(text, reading).replace(/^\[(.*)\]$/, '$1'));
  return ip ?? reading.refuse('is not an IP address, such as 127.0.0.1 or ::');
}

export function parsePublicAddress(written: string, reading: Reading): string {
  warnOfMissingBrackets(written, reading);
  const text = unpadded(written, reading);
  const isPortAlone = /^:\d{1,5}$/.test(text) && parseHostPort(`any${text}`) !== undefined;
  const address = parseEndpoint(text, 1);
  if (isPortAlone || (address && scopeOf(address.ip) !== 'unusable')) return text;
  return reading.refuse('is not the IP or IP:PORT of a host, nor a :PORT alone');
}

export function parsePeer(text: string, reading: Reading): string {
  if (parseHostPort(text)) return withPlainHost(text, reading);
  return reading.refuse('is not HOST:PORT, such as 192.0.2.1:6346 or [2001:db8::1]:6346');
}

export function parseHostCache(written: string, reading: Reading): string {
  const text = withPlainHost(written, reading);
  const isUrl = /^https?:\/\//i.test(text) && URL.canParse(text);
  return isUrl || parseHostPort(text) ? text : reading.refuse('is neither HOST:PORT nor an http:// or https:// URL');
}
