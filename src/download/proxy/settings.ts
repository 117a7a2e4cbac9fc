// Which proxy a URL goes through. The variables are read as curl reads them.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { UsageError } from '../../base/errors.js';
import type { HostPort } from '../../wire/address.js';
import { hostOf, loginOf, withoutSecrets, type Login } from '../http/urls.js';

const KINDS = ['http', 'https', 'socks4', 'socks4a', 'socks5', 'socks5h'] as const;

export interface Proxy extends HostPort {
  kind: (typeof KINDS)[number];
  login: Login | undefined;
  /** The one that names it. */
  variable: string;
}

/** A web server hands a request's `Proxy` header to its scripts as `HTTP_PROXY`, so that spelling is not trusted. */
const spellingsOf = (name: string): string[] => (name === 'http_proxy' ? [name] : [name, name.toUpperCase()]);

const firstSet = (names: string[], env: NodeJS.ProcessEnv): string | undefined =>
  names.flatMap(spellingsOf).find((name) => env[name]);

/** A variable that shows that the user wants a proxy, whether or not it counts. */
export const anyProxyVariable = (env = process.env): string | undefined =>
  firstSet(['all_proxy', 'https_proxy', 'http_proxy', 'ftp_proxy', 'HTTP_PROXY'], env);

/** Whether `no_proxy` covers a host. */
export function isExempt(host: string, env = process.env): boolean {
  const list = env[firstSet(['no_proxy'], env) ?? ''] ?? '';
  if (list === '*') return true;
  const covers = isIP(host) ? coversAddress : coversName;
  return list.split(/[\s,]+/).some((entry) => entry !== '' && covers(entry, host));
}

function coversName(entry: string, host: string): boolean {
  const dotted = (name: string): string => `.${name.toLowerCase().replace(/^\.|\.$/g, '')}`;
  return dotted(host).endsWith(dotted(entry));
}

function coversAddress(entry: string, host: string): boolean {
  const [network = '', length] = entry.split('/');
  const all = isIP(host) === 4 ? 32 : 128;
  const bits = Number(length) || all;
  return isIP(network) === isIP(host) && bits <= all && ipaddr.parse(host).match(ipaddr.parse(network), bits);
}

/** Undefined for a direct connection. Throws `UsageError` if the variable cannot be read. */
export function proxyFor(url: URL, env = process.env): Proxy | undefined {
  const variable = firstSet([`${url.protocol.slice(0, -1)}_proxy`, 'all_proxy'], env);
  return variable && !isExempt(hostOf(url, 0).host, env) ? parseProxy(variable, env[variable]!) : undefined;
}

function parseProxy(variable: string, text: string): Proxy {
  const [, scheme = 'http', rest] = /^(?:([a-z\d]+):\/\/)?(.*)$/is.exec(text.trim())!;
  const kind = KINDS.find((known) => known === scheme.toLowerCase().replace(/^socks$/, 'socks4'));
  // Under a scheme that `URL` does not know, it keeps a port of 80.
  const url = URL.parse(`proxy://${rest}`);
  if (!kind || !url?.hostname) {
    const expected = 'expected http://HOST:PORT, or the same with https, socks4, socks4a, socks5 or socks5h';
    throw new UsageError(`${variable} is ${withoutSecrets(text)}: ${expected}`);
  }
  return { ...hostOf(url, kind === 'https' ? 443 : 1080), kind, login: loginOf(url), variable };
}

/** An HTTP proxy makes plain requests itself. For anything else it only opens a tunnel. */
export const takesRequests = (proxy: Proxy | undefined, url: URL): boolean =>
  proxy !== undefined && proxy.kind.startsWith('http') && url.protocol !== 'https:';
