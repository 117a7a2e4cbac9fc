import { hostOf } from '../http/urls.js';
import type { Plan } from '../plan.js';
import { anyProxyVariable, isExempt, proxyFor } from './settings.js';

/** For a user who has set a proxy: a line for each kind of this download's traffic that will go round it. */
export function proxyNotices({ sources, torrent, searchable }: Plan, searches: boolean): string[] {
  const variable = anyProxyVariable();
  if (!variable || isExempt('')) return [];
  const notices = new Set<string>();
  let hasServents = searches && searchable !== undefined;
  for (const { kind, name } of sources) {
    const url = /^(https?|ftp):/i.test(name) ? URL.parse(name) : undefined;
    if (kind === 'servent') hasServents ||= !isExempt(name.replace(/^\[|]?:\d+$/g, ''));
    if (!url || isExempt(hostOf(url, 0).host) || proxyFor(url)) continue;
    const scheme = url.protocol.slice(0, -1);
    const hint = scheme === 'http' && process.env.HTTP_PROXY ? ' (in capitals it does not count, as in curl)' : '';
    notices.add(`${scheme}: URLs go through no proxy, since ${scheme}_proxy is not set${hint}`);
  }
  if (torrent?.expectPeers)
    notices.add('BitTorrent peers and UDP trackers are reached directly, not through the proxy');
  if (hasServents) notices.add('the Gnutella network is searched and reached directly, not through the proxy');
  return [...notices];
}
