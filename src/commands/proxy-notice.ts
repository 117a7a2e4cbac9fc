import { canonicalIp, scopeOf } from '../wire/address.js';

/**
 * What to tell a user who has set a proxy, since Gnutella needs direct TCP and UDP and goes round it. `hosts` are those
 * that will be called, and undefined stands for the whole network.
 */
export async function proxyNotice(hosts: string[] | undefined, env = process.env): Promise<string | undefined> {
  const variable = Object.keys(env).find((name) => /^(all|https?)_proxy$/i.test(name) && env[name]);
  const distant = hosts?.filter((host) => !isNearby(host)) ?? [''];
  if (!variable || distant.length === 0) return undefined;
  const { isExempt } = await import('../download/proxy/settings.js');
  if (distant.every((host) => isExempt(host, env))) return undefined;
  return `${variable} is set, but Gnutella hosts and their caches are reached directly, not through the proxy`;
}

function isNearby(host: string): boolean {
  const ip = canonicalIp(host);
  return ip ? scopeOf(ip) !== 'public' : host === 'localhost';
}
