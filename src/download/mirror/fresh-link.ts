// A signed link expires, and the user comes back with another. These rules say when the old data is of the same file.
import { createHash } from 'node:crypto';
import { isOtherVersion, type FileFacts } from '../file-facts.js';
import type { Leftover } from '../store/leftovers.js';
import type { SavedLink } from '../store/state.js';
import { tellsKind } from './impostors.js';

/** Query parameters that grant access, as S3, CloudFront, Azure, Google, Akamai and nginx name them. */
const SIGNING =
  /(^|[_-])(sig|auth(?!or(?!i[sz]ation)))|sig(nature|$)|token|expir|policy|credential|hmac|nonce|ticket|session|access-?(key|id)|key-?pair|^x-(amz|goog|oss)-|^(ts|exp|jwt|verify|hdn\w+|s[eprtv]|spr|sk(oid|tid|[estv]))$/i;
/** These sign a link too, but a script may as well choose its file by them. */
const SIGNING_A_PATH = /^(e|s|t|md5|hash|key)$/i;
/** A tag this long is a hash of the content, which means the same at any path. Others are made of a time and a size. */
const CONTENT_TAG = /^"[\da-f]{32,}(-\d+)?"$/i;

const hashOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 32);

/** What is stored of a link. Neither its signature nor its password goes into that. */
export function savedLinkOf(url: URL, name: string): SavedLink {
  const signs = (key: string): boolean => SIGNING.test(key) || (tellsKind(name) && SIGNING_A_PATH.test(key));
  const query = [...url.searchParams].filter(([key]) => !signs(key)).sort();
  const server = `${url.protocol}//${url.username && `${url.username}@`}${url.host}`;
  return { name, server: hashOf(server), resource: hashOf(JSON.stringify([server, url.pathname, query])) };
}

const isStrong = (etag: string | undefined): boolean => /^".+"$/.test(etag ?? '');

/** Whether the leftover's `ETag` would name the same bytes if it came through this link. */
function tagCarriesOver({ facts: { etag }, link: old }: Leftover, link: SavedLink): boolean {
  if (old?.resource === link.resource) return isStrong(etag);
  return old?.server === link.server && CONTENT_TAG.test(etag ?? '');
}

/** Whether a reply to this link could prove that the leftover is of its file. */
export function isWorthAsking(leftover: Leftover, link: SavedLink): boolean {
  const mayBeSame = leftover.link?.name === link.name && leftover.tail.length > 0;
  return mayBeSame && (leftover.facts.digest !== undefined || tagCarriesOver(leftover, link));
}

export function provesSameFile(told: Partial<FileFacts>, leftover: Leftover, link: SavedLink): boolean {
  const known = leftover.facts;
  if (told.length !== known.length || told.name !== known.name || isOtherVersion(known, told)) return false;
  if (known.digest !== undefined && told.digest === known.digest) return true;
  return told.etag === known.etag && tagCarriesOver(leftover, link);
}

/** Whether the user would take the leftover for an earlier try at a file that has been saved. */
export function looksLikeSame(leftover: Leftover, link: SavedLink, saved: { name: string; size: number }): boolean {
  const { facts, link: old } = leftover;
  return old?.resource === link.resource || (facts.name ?? old?.name) === saved.name || facts.length === saved.size;
}
