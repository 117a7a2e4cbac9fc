import { unescape } from 'node:querystring';
import { formatEndpoint, parseEndpoint, type Endpoint } from './address.js';
import { sha1OfUrn, sha1Urn } from './urn.js';

/** A firewalled servent, which its push proxies can ask to call us. */
export interface PushTarget {
  /** 32 hex digits. */
  guid: string;
  proxies: readonly Endpoint[];
}

export interface SharedFileLink {
  /** Base 32. */
  sha1: string;
  name: string;
  size: number;
  sources: readonly Endpoint[];
  /** `index` is the hit's file index. The link has no need of it, since it names the file by its hash. */
  push?: PushTarget & { index?: number };
}

export interface Magnet {
  /** Base 32. */
  sha1: string | undefined;
  /** Every `xt` value, known or not. */
  topics: string[];
  name: string | undefined;
  size: number | undefined;
  /** `xs` */
  exactSources: string[];
  /** `as` and `ws` */
  webSources: string[];
}

export const pathOfSha1 = (sha1: string): string => `/uri-res/N2R?${sha1Urn(sha1)}`;

/** `push://GUID:PROXY:PORT:PROXY:PORT/path`, the form that gtk-gnutella reads. */
export function formatPushUrl({ guid, proxies }: PushTarget, path: string): string {
  return `push://${[guid, ...new Set(proxies.map(formatEndpoint))].join(':')}${path}`;
}

/** Proxies that are given by name are left out: text from the network never causes a DNS look-up. */
export function parsePushUrl(url: string): (PushTarget & { path: string }) | undefined {
  const match = /^push:\/\/([0-9a-f]{32})(:[^/]*)?(\/.*)$/i.exec(url);
  if (!match) return undefined;
  const hosts = match[2]?.match(/(?<=:)(?:\[[^\]]{1,45}\]|[\w.-]+):\d+/g) ?? [];
  const listed = hosts.flatMap((host) => parseEndpoint(host) ?? []);
  const proxies = [...new Map(listed.map((proxy) => [formatEndpoint(proxy), proxy])).values()];
  return { guid: match[1]!.toLowerCase(), proxies, path: match[3]! };
}

/** Also escapes the marks that `encodeURIComponent` keeps, so that a link can stand between a shell's quotes. */
function escapeValue(text: string): string {
  return encodeURIComponent(Buffer.from(text).toString()).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function formatMagnet({ sha1, name, size, sources, push }: SharedFileLink): string {
  const urls = sources.map((source) => `http://${formatEndpoint(source)}${pathOfSha1(sha1)}`);
  if (push) urls.push(formatPushUrl(push, pathOfSha1(sha1)));
  const exactSources = urls.map((url) => `&xs=${url.replace(/[[\]]/g, escapeValue)}`);
  return `magnet:?xt=${sha1Urn(sha1)}&dn=${escapeValue(name)}&xl=${size}${exactSources.join('')}`;
}

/** Undefined unless `text` is a magnet link. Keys may be numbered (`xs.1`), and values need not be escaped. */
export function parseMagnet(text: string): Magnet | undefined {
  const query = /^magnet:\?(.*)$/is.exec(text.trim())?.[1];
  if (query === undefined) return undefined;
  // A link copied out of a web page's source has `&amp;` between its fields.
  const fields = query.split(/&(?:amp;)?/).flatMap((field) => {
    const [, key, value] = /^([a-z]+)(?:\.\d+)?=(.+)$/is.exec(field) ?? [];
    return key && value ? [{ key: key.toLowerCase(), value }] : [];
  });
  // A plus stands for a space in a name, and for itself in a URL.
  const values = (...keys: string[]): string[] =>
    fields
      .filter(({ key }) => keys.includes(key))
      .map(({ key, value }) => unescape(key === 'dn' ? value.replaceAll('+', ' ') : value));
  const topics = values('xt');
  const size = values('xl').find((digits) => /^\d{1,15}$/.test(digits));
  return {
    sha1: topics.map(sha1OfUrn).find(Boolean),
    topics,
    name: values('dn')[0],
    size: size === undefined ? undefined : Number(size),
    exactSources: values('xs'),
    webSources: values('as', 'ws'),
  };
}
